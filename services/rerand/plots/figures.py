"""The look that all figures share, and the way from a figure to a file."""

import io
import textwrap
import threading
import warnings
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

Format = Literal["svg", "png"]
MEDIA_TYPES: dict[Format, str] = {"svg": "image/svg+xml", "png": "image/png"}

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE)
"""These are Okabe and Ito's, which stay apart in the common kinds of colour blindness."""
DASHES = ("-", "--", "-.", ":")
"""These go with the colours, so that a figure also reads in grey."""
INK = "#333333"
GREY = "#8A8A8A"
FAINT = "#DDDDDD"

_ARM_COLOURS = (*COLOURS, "#56B4E9", "#882255")
_ARM_DASHES = ((5, 2), (1, 1.5), (6, 2, 1, 2), (9, 3), (3, 1), (4, 1.5, 1, 1.5, 1, 1.5), (2, 3))
_ARM_MARKERS = "os^Dv<>"

_OMITTED_METADATA = {"svg": ["Date", "Creator", "Format", "Type"], "png": ["Software"]}

_SAVING = threading.Lock()
"""Matplotlib shares its fonts and settings between threads."""


def new_figure(width: float = 7, height: float = 4) -> tuple[Figure, Axes]:
    """One styled pair of axes. Sizes are in inches."""
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, styled(figure.add_subplot())


def styled(axes: Axes) -> Axes:
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(INK)
    axes.tick_params(colors=INK)
    axes.grid(color=FAINT, linewidth=0.6)
    axes.set_axisbelow(True)
    return axes


def literal(text: str) -> str:
    """A user's text as a label. Matplotlib would read $…$ as mathematics, and hide a leading _."""
    escaped = text.replace("$", r"\$")
    if text.startswith("_"):
        return "\N{ZERO WIDTH SPACE}" + escaped
    return escaped


def short_label(text: str, most: int = 34) -> str:
    """A user's text as a label of at most this many characters."""
    if len(text) > most:
        text = text[: most - 1] + "…"
    return literal(text)


def wrapped_label(text: str, width: int = 36, most_lines: int = 3) -> str:
    """A user's text on a few lines. Its end is kept, since long names may differ only there."""
    lines = textwrap.wrap(text, width)
    if len(lines) > most_lines:
        lines = [*lines[: most_lines - 1], "…" + text[-(width - 1) :]]
    return literal("\n".join(lines))


def arm_style(arm: int, arm_count: int) -> dict[str, Any]:
    """A line's style, for one of up to eight arms. The control is solid and dark, with no marker.

    Each arm has its own colour, dashes and marker, so any one of them tells the arms apart.
    """
    if arm == arm_count - 1:
        return {"color": INK, "linestyle": "-"}
    return {
        "color": _ARM_COLOURS[arm],
        "linestyle": (0, _ARM_DASHES[arm]),
        "marker": _ARM_MARKERS[arm],
        "markersize": 5,
    }


def add_legend(figure: Figure) -> None:
    figure.legend(loc="outside upper left", ncols=3, frameon=False)


def render(figure: Figure, kind: Format = "svg") -> bytes:
    """The same figure always gives the same bytes. An SVG has its letters as outlines.

    If the font lacks one, as it does Chinese, they are text, for the reader's own fonts to draw.
    """
    buffer = io.BytesIO()
    metadata = dict.fromkeys(_OMITTED_METADATA[kind])
    with _SAVING, warnings.catch_warnings():
        font_type = "path" if _font_has_every_letter(figure) else "none"
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing from|.* not support .* natively")
        with matplotlib.rc_context({"svg.hashsalt": "rerand", "svg.fonttype": font_type}):
            figure.savefig(buffer, format=kind, dpi=150, metadata=metadata)
    return buffer.getvalue()


def _font_has_every_letter(figure: Figure) -> bool:
    known = get_font(findfont(FontProperties())).get_charmap()
    used = "".join(text.get_text() for text in figure.findobj(Text))
    return all(letter.isascii() or ord(letter) in known for letter in used)
