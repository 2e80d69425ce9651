"""The live page: a local web server on top of the public calls."""
