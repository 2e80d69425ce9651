"""Taking readings: the codes to set, the directions to measure from, and runs that resume."""
