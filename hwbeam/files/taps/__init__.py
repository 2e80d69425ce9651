"""The forms in which FIR taps are saved. `files.coefficients` chooses among them."""
