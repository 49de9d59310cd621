"""The readers and writers of Python and the command, on rasterio, pyproj and pyogrio.

The plugin never imports these: see docs/architecture.md.
"""
