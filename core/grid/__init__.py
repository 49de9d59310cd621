"""The grid of cells, and how polygons and rasters are put on it."""
