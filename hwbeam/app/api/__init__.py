"""The public calls, one for each command, and their results."""
