"""Sphinx settings. Neither the build nor the site reads anything from the network."""

import os
import textwrap
import warnings

os.environ.setdefault("MPLBACKEND", "Agg")

import panelqr

project = "panelqr"
author = "The panelqr developers"
copyright = f"2026, {author}"
release = panelqr.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

# A tutorial shows a warning's text, without the path of the file that gave it.
warnings.formatwarning = lambda text, kind, *_: textwrap.fill(f"{kind.__name__}: {text}", 88) + "\n"

sphinx_gallery_conf = {
    "examples_dirs": "../examples/tutorials",
    "gallery_dirs": "tutorials",
    "within_subsection_order": "FileNameSortKey",
    "filename_pattern": r"\.py$",
    # The library changes under a tutorial whose own text does not.
    "run_stale_examples": True,
    "abort_on_example_error": True,
    "capture_repr": ("_repr_html_",),
    "image_srcset": ["2x"],
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 1e9,
    "show_signature": False,
    "remove_config_comments": True,
}

html_theme = "furo"
html_title = f"panelqr {release}"
html_show_sourcelink = False
