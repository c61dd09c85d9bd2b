"""Settings of the manual's site: `python -m sphinx -W docs build/manual`."""

import re
from typing import Any

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import mse

project = "mse"
release = mse.__version__
exclude_patterns = ["example-plugin"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_click",
    # It copies MathJax into the site, so that equations need no network.
    "sphinx-mathjax-offline",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Options such as --sla must keep both their hyphens.
smartquotes = False
highlight_language = "text"

default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
napoleon_numpy_docstring = False
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_title = f"mse {release}"
html_show_copyright = False
html_static_path = html_css_files = ["site.css"]
# A browser will not fetch the excerpts from a site that is opened as files.
html_show_search_summary = False


def _escape_help(_app: Sphinx, _context: object, lines: list[str]) -> None:
    """Keep the lone stars of a command's help, as in *.DDD, from being read as emphasis."""
    lines[:] = [re.sub(r"(?<!\*)\*(?!\*)", r"\\*", line) for line in lines]


def _list_sla_parameters(_app: Sphinx, *event: Any) -> None:
    """Add to an SLA's docstring the meaning of each parameter, as `mse list slas` gives it."""
    _kind, _name, documented, _options, lines = event
    lines.append("")
    for field in getattr(documented, "__attrs_attrs__", ()):
        if "meaning" in field.metadata:
            lines.append(f":param {field.name}: {field.metadata['meaning']}")


def _is_tuple_field(_app: Sphinx, _kind: str, _name: str, member: Any, *_: Any) -> bool | None:
    """Skip a named tuple's fields, which its own docstring describes."""
    return str(member.__doc__).startswith("Alias for field") or None


def setup(app: Sphinx) -> None:
    """Register this file's hooks and lexers with Sphinx."""
    app.add_lexer("csv", TextLexer)
    for part in ("description", "options"):
        app.connect(f"sphinx-click-process-{part}", _escape_help)
    app.connect("autodoc-process-docstring", _list_sla_parameters)
    app.connect("autodoc-skip-member", _is_tuple_field)
