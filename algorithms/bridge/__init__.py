"""Between QGIS and the core: layers become inputs, and results become styled layers."""
