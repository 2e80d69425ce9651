"""The options of the public calls. Each is declared once, for Python, the command line and design files."""
