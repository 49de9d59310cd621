"""Rasters and fields that may explain the risk."""
