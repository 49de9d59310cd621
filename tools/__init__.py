"""Scripts for developers. The Makefile runs them."""
