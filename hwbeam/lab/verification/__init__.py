"""Measuring a pattern, and judging it against the prediction and the specification."""
