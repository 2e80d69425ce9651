"""Users' files, read once at the edge: weights, masks, measured states and pattern cuts."""
