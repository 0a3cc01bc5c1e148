"""Sphinx settings. Building runs the tutorials, which need a display."""

import logging

import mne_ripples

project = "mne-ripples"
author = "the mne-ripples developers"
copyright = f"2026, {author}"
version = release = mne_ripples.__version__

extensions = [
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]

html_theme = "pydata_sphinx_theme"
html_title = "mne-ripples"
html_show_sourcelink = False
html_theme_options = {
    "header_links_before_dropdown": 6,
    "external_links": [{"name": "MNE-Python", "url": "https://mne.tools/stable/"}],
}
html_sidebars = {"install": [], "api": []}

autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "bysource"}
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
numpydoc_xref_param_type = True
# Plain names read well even when the link cannot be resolved.
numpydoc_xref_aliases = {name: name for name in "str int float bool list tuple dict None".split()}
numpydoc_xref_ignore = {"of", "shape", "instance", "path-like", "array-like", "default"}

intersphinx_timeout = 10
intersphinx_mapping = {
    "matplotlib": ("https://matplotlib.org/stable", None),
    "mne": ("https://mne.tools/stable", None),
    "numpy": ("https://numpy.org/doc/stable", None),
    "pandas": ("https://pandas.pydata.org/docs", None),
    "python": ("https://docs.python.org/3", None),
}

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": r"\d\d_",
    "within_subsection_order": "FileNameSortKey",
    # A cell that ends in a plot or in closing a window has no value worth printing.
    "ignore_repr_types": r"matplotlib|'bool'",
    "download_all_examples": False,
    "abort_on_example_error": True,
    "write_computation_times": False,
}


def _is_not_about_being_offline(record: logging.LogRecord) -> bool:
    """Let the manual build with no network; its outside links are then plain text."""
    return "failed to reach any of the inventories" not in record.getMessage()


def _is_outside_link(app, domain, node) -> bool | None:
    """Keep quiet about an unresolved link that names another project's manual."""
    return node["reftarget"].partition(":")[0] in intersphinx_mapping or None


def setup(app):
    """Silence the warnings that only say that outside sites are out of reach."""
    logging.getLogger("sphinx.sphinx.ext.intersphinx").addFilter(_is_not_about_being_offline)
    app.connect("warn-missing-reference", _is_outside_link, priority=100)
