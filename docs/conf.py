"""How Sphinx builds the manual. The site loads nothing from elsewhere: equations become MathML."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import dmot_ray

project = "dmot-ray"
release = dmot_ray.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "literal"  # As in Markdown, which the docstrings follow.
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme = "furo"
html_title = f"dmot-ray {release}"
html_show_copyright = False
html_math_renderer = "mathml"


def _inline(translator: HTML5Translator, node: nodes.Element) -> None:
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _block(translator: HTML5Translator, node: nodes.Element) -> None:
    equation = convert(node.astext(), display="block")
    translator.body.append(f'<div style="overflow-x: auto">{equation}</div>')
    raise nodes.SkipNode


def _as_prose(app: Sphinx, kind: str, name: str, member: Any, options: Any, lines: list) -> None:
    """Keep Napoleon from reading an attribute's first line up to a colon as its type."""
    if kind in ("attribute", "property"):
        lines[:0] = ["..", ""]  # An empty comment.


def setup(app: Sphinx) -> None:
    """Add the renderer of equations."""
    app.connect("autodoc-process-docstring", _as_prose, priority=400)
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
