"""The reader of positions under its old module name, until its callers import `hwbeam.farfield`."""

from hwbeam.farfield.positions import read_positions

__all__ = ["read_positions"]
