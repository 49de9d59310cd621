"""Where the layers are, and the grid that they are put on."""
