"""Long studies of accuracy and speed. The Makefile runs them."""
