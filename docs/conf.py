"""Sphinx's settings. `make docs` builds from the top folder, so that every link still works."""

from s2dw_mpi import __version__

project, release = "s2dw_mpi", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**.md", "docs/**.rst", "tests/data/README.md"]
default_role = "code"
myst_heading_anchors = 3
napoleon_use_ivar = True
autodoc_default_options = {"members": True, "inherited-members": "BaseException"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
html_theme_options = {"page_width": "1200px"}
html_show_copyright = False


def keep_bars(app, what, name, value, options, lines):
    """In a docstring |x| is a modulus, and not one of reStructuredText's substitutions."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", keep_bars)
