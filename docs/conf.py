"""Settings for `make docs`."""

import fastrv

project, release = "fastrv", fastrv.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = exclude_patterns = ["templates"]

myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autosummary_ignore_module_all = False
autosummary_context = {"aliases": {"Lognormal", "LognormalDb", "Logseries", "Vonmises"}}
napoleon_use_rtype = False

html_theme, html_title = "furo", "fastrv"
html_show_copyright = html_show_sourcelink = False
