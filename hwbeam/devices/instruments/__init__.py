"""Detectors and positioners, and the bench file that names them."""
