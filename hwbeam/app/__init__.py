"""What users call: the Python API, the command line, the live page and their reports."""
