"""Correcting the codes of a beam from measurements of that beam."""
