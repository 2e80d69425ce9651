"""Whole jobs, as the commands run them: from a design file to a flashed and judged board."""
