"""Choosing weights and codes: synthesis, quantization, FIR filters and studies of their errors."""
