"""A Sphinx extension that draws formulas with Matplotlib, since MathJax is remote.

It takes the TeX that Matplotlib's mathtext does, which has no environments: separate
the lines of a display with blank lines.
"""

from html import escape
from typing import Any

from docutils import nodes
from matplotlib import rc_context
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from sphinx.application import Sphinx
from sphinx.util import logging

_UNITS_PER_EM = 100
# Computer Modern looks smaller than the page's font at the same size.
_SCALE = 1.15
_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}


def _svg(tex: str, node: nodes.Node) -> str:
    tex = " ".join(tex.split())
    try:
        with rc_context({"mathtext.fontset": "cm"}):
            path = TextPath((0, 0), f"${tex}$", size=_UNITS_PER_EM)
    except ValueError as error:
        logging.getLogger(__name__).warning(f"bad formula: {error}", location=node)
        return escape(tex)
    outline = "".join(
        _COMMANDS[code] + " ".join(f"{value:.1f}" for value in points)
        if code in _COMMANDS
        else "Z"
        for points, code in path.iter_segments(simplify=False)
    )
    box = path.get_extents().padded(2)
    width, height, drop = (
        f"{_SCALE * length / _UNITS_PER_EM:.3f}em"
        for length in (box.width, box.height, box.y0)
    )
    return (
        f'<svg role="img" aria-label="{escape(tex)}" fill="currentColor" '
        f'viewBox="{box.x0:.1f} {-box.y1:.1f} {box.width:.1f} {box.height:.1f}" '
        f'style="width: {width}; height: {height}; vertical-align: {drop}">'
        f'<path transform="scale(1 -1)" d="{outline}"/></svg>'
    )


def _inline(translator: Any, node: nodes.math) -> None:
    translator.body.append(_svg(node.astext(), node))
    raise nodes.SkipNode


def _display(translator: Any, node: nodes.math_block) -> None:
    style = "text-align: center; overflow-x: auto; margin: 1em 0"
    translator.body.append(translator.starttag(node, "div"))
    for line in filter(str.strip, node.astext().split("\n\n")):
        svg = _svg(line.replace(r"\frac", r"\dfrac"), node)
        translator.body.append(f'<div style="{style}">{svg}</div>')
    translator.body.append("</div>")
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the renderer."""
    app.add_html_math_renderer("offline_math", (_inline, None), (_display, None))
    return {"parallel_read_safe": True}
