"""From a wanted beam to ideal weights: one module a family of methods, and one registry."""
