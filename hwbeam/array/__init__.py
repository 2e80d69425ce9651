"""Geometry, patterns and metrics."""
