"""The site. Its root is that of the repository, so that one link works there and here."""

import re
import shutil
from pathlib import Path

from sphinx.ext.napoleon import Config, GoogleDocstring

from dcp_alloc import __version__

CONTENTS = {
    "Tutorials": ("notebooks", "*"),
    "Research": ("docs", "formulation power solvers properties studies"),
    "Explanation": ("docs", "mathematics choosing exact rate-bound paper"),
    "Surveys, schedules and firmware": ("docs", "files reading reliability schedules contiki"),
    "Benchmarks": ("docs", "benchmarks benchmarks/*"),
    "Reference": ("docs", "glossary model command python code citing"),
}

project = "dcp_alloc"
release = __version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/benchmarks/*.md", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # they are saved with their outputs, and `make check-notebooks` runs them

smartquotes = False  # what is copied from a page must still be Python
default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def add_contents(app, page, source):
    """The table of contents is added here, to keep the README plain Markdown."""
    if page == root_doc:
        for caption, (folder, names) in CONTENTS.items():
            pages = "\n".join(f"{folder}/{name}" for name in names.split())
            source[0] += f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n{pages}\n```\n"


def include_code(app, page, source):
    """A Git host shows a link to the code. The site shows the lines that the comment after the link picks."""

    def included(match):
        options = match[2].replace(";", "\n")
        return f"```{{literalinclude}} ../{match[1]}\n:caption: {match[1]}\n:dedent:\n{options}\n```"

    source[0] = re.sub(r"\[Code\]\(\.\./(\S+)\)<!--(.*?)-->", included, source[0])
    source[0] = re.sub(r"<!-- on the site\n(.*?)-->", r"```{eval-rst}\n\1```", source[0], flags=re.DOTALL)


def convert_docstring(app, kind, name, value, options, lines):
    """As Napoleon's extension does, except that it takes a property's words before a colon for a type."""
    text = re.sub(r"^\((?=\d)", r"\\(", "\n".join(lines))  # an equation's number starts no list
    lines[:] = GoogleDocstring(text, Config(napoleon_use_ivar=True)).lines()


def copy_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("source-read", include_code)
    app.connect("autodoc-process-docstring", convert_docstring)
    app.connect("build-finished", copy_front_page)
