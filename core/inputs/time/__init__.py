"""Periods: their labels, their dates, and the bands of a raster that they take."""
