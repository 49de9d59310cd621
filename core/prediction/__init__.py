"""From a posterior to maps and tables."""
