"""Terminal output, plots and HTML."""
