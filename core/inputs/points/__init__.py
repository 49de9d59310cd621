"""The cases whose place is known."""
