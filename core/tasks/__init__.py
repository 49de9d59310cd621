"""The algorithms, apart from any front end. Each file declares one task and carries it out.

The dialogs, the Python functions, the command and docs/parameters.md are all made from these.
`task.py` says what a task takes and returns, and `catalogue.py` lists them.
"""
