"""Builds the manual as a site that needs no network: make docs"""

import re
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

sys.path.insert(0, str(Path(__file__).parents[1]))

from fshape import __version__

INTERNAL = "caveats, claim, document, findings, main, methods, on"

project = html_title = "Fshape"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
myst_update_mathjax = False
smartquotes = False  # which would turn a flag's two hyphens into a dash
default_role = "literal"
autodoc_default_options = {"members": True, "inherited-members": "BaseException,tuple", "exclude-members": INTERNAL}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_logo = "../Resources/Fshape.png"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False

ARGUMENTS = re.compile(r"(\w+(?:, \w+)*): (.*)")


def as_bullets(app: Sphinx, kind: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """The docstrings give arguments as `name: meaning`, a line each, with further lines indented."""
    written, is_list = [], False
    for line in lines:
        match = ARGUMENTS.fullmatch(line)
        if bool(match) != is_list and not line.startswith(" "):
            written, is_list = [*written, ""], bool(match)
        line = f"- `{match[1]}`: {match[2]}" if match else line[2:] if is_list else line
        written.append(re.sub(r"`[^`]*`|([|*])", lambda found: "\\" * bool(found[1]) + found[0], line))
    lines[:] = written


def as_mathml(writer: Any, node: nodes.Element) -> None:
    """Browsers set MathML by themselves."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="math-wrapper">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", as_bullets)
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
