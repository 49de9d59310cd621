"""Summaries of a fit: maps, tables, zones, hotspots and what-ifs. `results` has them all."""
