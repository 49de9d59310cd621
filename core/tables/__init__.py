"""Joining a long table to boundaries."""
