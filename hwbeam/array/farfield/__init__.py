"""Readers of simulators' far fields, element patterns and element positions."""
