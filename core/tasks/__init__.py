"""Each algorithm's parameters, their help, and how their values become settings.

The dialogs, the Python functions, the command and docs/parameters.md are all made from these.
"""
