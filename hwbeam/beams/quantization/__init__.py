"""From ideal weights to codes: plain rounding, a search for the pattern, and an exact solver."""
