"""The areas' shapes, and what was observed in them."""
