"""Firmware projects: the portable core, a port, the board's rendered driver, and their compilers."""
