"""Sphinx settings. Neither the build nor the site reads anything from the network."""

import os

os.environ.setdefault("MPLBACKEND", "Agg")

import panelqr

project = "panelqr"
author = "The panelqr developers"
copyright = f"2026, {author}"
release = panelqr.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"panelqr {release}"
html_show_sourcelink = False
