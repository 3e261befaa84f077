# SPDX-License-Identifier: GPL-3.0-or-later
"""Sphinx's settings for `./run docs`."""

import sys
from pathlib import Path

from gnuradio import otfs

sys.path.append(str(Path(__file__).parent / "tools"))

project = "gr-otfs"
release = otfs.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "notebook_pages", "reference_pages"]
exclude_patterns = ["**/.ipynb_checkpoints"]
myst_heading_anchors = 3
default_role = "literal"
smartquotes = False  # the docstrings hold code
highlight_language = "none"
autodoc_default_options = {"members": True, "undoc-members": True, "exclude-members": "work"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give shapes, which say more
add_module_names = False
html_theme = "sphinx_rtd_theme"
html_show_copyright = False
html_static_path = ["style"]
html_css_files = ["tables.css"]
