"""The population, and the cases that it leads one to expect."""
