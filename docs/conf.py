"""The site. Its root is that of the repository, so that one link works there and here."""

import shutil
from pathlib import Path

from dcp_alloc import __version__

CONTENTS = {
    "Tutorials": ["notebooks/*"],
    "How-to guides": [
        f"docs/{page}"
        for page in ("formulation", "solvers", "reliability", "schedules", "contiki", "studies")
    ],
    "Explanation": [
        f"docs/{page}" for page in ("mathematics", "choosing", "exact", "bound", "paper", "benchmarks")
    ],
    "Reference": [
        f"docs/{page}" for page in ("model", "files", "command", "python", "reference", "code", "citing")
    ],
}

project = "dcp_alloc"
release = __version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # they are saved with their outputs, and `make check-notebooks` runs them

default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def add_contents(app, page, source):
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            source[0] += "\n".join(
                ["", "```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```", ""]
            )


def copy_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", copy_front_page)
