"""The binary table image, and the source files and firmware projects rendered from it."""
