"""From a table's cells to columns in long form, and their numbers."""
