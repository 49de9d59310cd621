"""When each row is of, and what follows from the order of time."""
