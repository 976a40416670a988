"""Sphinx settings for the API reference. `make reference` builds it, with no network."""

import certune

project = "certune"
release = certune.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
html_theme = "alabaster"
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {
    "page_width": "1300px",
    "sidebar_width": "260px",
    "description": "API reference",
}
html_sidebars = {"**": ["about.html", "searchfield.html", "navigation.html"]}
toc_object_entries = False
templates_path = ["templates"]
exclude_patterns = ["templates"]

default_role = "py:obj"  # so that `Plant` is a link, and `dt` is plain code
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False
autosummary_context = {
    "public_members": {
        "Plant": ["from_system", "from_transfer_function", "from_vertices"],
        "Ellipsoid": ["ball", "volume", "includes", "sample"],
        "Result": [
            "proved", "controller", "feedback_controller", "blocks", "tunable", "transfer",
            "worst_delta",
        ],
    }
}  # fmt: skip


def setup(app):
    def unlink_signal(_app, _what, _name, _object, _options, lines):
        """In docstrings z is the plant's output, and not `certune.z`."""
        lines[:] = [line.replace(" `z`", " ``z``") for line in lines]

    app.connect("autodoc-process-docstring", unlink_signal)
