"""All that can be asked of a fit: rasters, tables, hotspots and its report."""
