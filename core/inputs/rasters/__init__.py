"""What a raster holds, and reading it over the region."""
