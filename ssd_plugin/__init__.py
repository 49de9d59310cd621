"""What QGIS loads: the plugin object and its Processing provider.

Until the algorithms have loaded, only what runs on Python 3.7 is imported, so that a QGIS with too
old a Python can be told so.
"""
