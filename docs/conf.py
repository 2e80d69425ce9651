"""Sphinx's settings. `make docs` builds the manual into build/manual."""

from hwbeam import __version__

project, release = "hwbeam", __version__
extensions = ["myst_parser"]
myst_heading_anchors = 4
html_theme = "furo"
html_show_copyright = False
