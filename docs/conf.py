"""Settings for `make docs`."""

import importlib
import inspect

import fastrv


def names_with_pages(module_name):
    """Its own functions and classes, each under one name. The functions of `fastrv.random` are methods."""
    module = importlib.import_module(module_name)
    return [
        name
        for name in module.__all__
        if (inspect.isclass(thing := getattr(module, name)) or inspect.isfunction(thing))
        and thing.__module__.startswith("fastrv")
        and thing.__name__ == name
        and (module is fastrv or getattr(fastrv, name, None) is not thing)
    ]


project, release = "fastrv", fastrv.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = exclude_patterns = ["templates"]

myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autosummary_context = {"names_with_pages": names_with_pages}
suppress_warnings = ["config.cache"]  # It holds a function.
napoleon_use_rtype = False

html_theme, html_title = "furo", "fastrv"
html_show_copyright = html_show_sourcelink = False
