"""The simulated board. It shares nothing with the host but the board file and bytes."""
