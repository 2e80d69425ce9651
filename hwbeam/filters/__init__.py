"""Fixed-point FIR filters."""
