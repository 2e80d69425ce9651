"""Naming a unit's faults."""
