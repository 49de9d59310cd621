"""Which area each row is of."""
