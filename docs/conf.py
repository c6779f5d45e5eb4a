"""Sphinx's settings. `make docs` builds the site from the root, whose README is the front page."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

import cytdigest

project = "cytdigest"
version = release = cytdigest.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "examples/*.md"]
exclude_patterns = [".*", "build"]  # so that they are not searched

myst_heading_anchors = 4  # the same anchors as on GitHub
smartquotes = False  # they would turn an option's two hyphens into a dash
highlight_language = "none"  # formulas are not Python
default_role = "code"
autodoc_default_options = {"members": True, "inherited-members": "tuple,Mapping"}
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # the docstrings give the types, in fewer words
napoleon_google_docstring = False
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {version}"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = html_copy_source = False


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the site's contents from the README's table of pages, so that there is one list."""
    if page == root_doc:
        rows = re.findall(r"^\| \[(.+?)\]\((\S+?)\.md\) \|", source[0], re.M)
        entries = "".join(f"{title} <{name}>\n" for title, name in rows)
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{entries}```\n"


def skip_fields(app: Sphinx, kind: str, name: str, member: object, *rest: object) -> bool | None:
    """A named tuple's docstring describes its fields, and theirs only number them."""
    return (member.__doc__ or "").startswith("Alias for field") or None


def join_hyphens(app: Sphinx, tree: nodes.document) -> None:
    """Sphinx puts two hyphens after a parameter, and counts on smart quotes to make a dash."""
    for field in tree.findall(nodes.field_body):
        for text in list(field.findall(nodes.Text)):
            if " -- " in text:
                text.parent.replace(text, nodes.Text(text.replace(" -- ", " – ")))


def add_index(app: Sphinx, error: Exception | None) -> None:
    """A server looks for index.html."""
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("autodoc-skip-member", skip_fields)
    app.connect("doctree-read", join_hyphens)
    app.connect("build-finished", add_index)
