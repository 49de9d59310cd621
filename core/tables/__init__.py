"""Joining a table to boundaries. join.py has the steps in order, and docs/tables.md the rules."""
