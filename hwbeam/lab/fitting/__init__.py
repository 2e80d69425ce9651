"""Models of a unit on its bench, and their fits to readings."""
