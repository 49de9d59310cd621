"""The Python API: keywords in, results out. docs/python.md describes it.

The plugin loads these modules too, so they import `core.files.geodata`, and any package that QGIS
lacks, only inside functions.
"""
