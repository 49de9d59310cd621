"""Every rule about inputs: layers go in, a checked `Study` comes out."""
