"""The tipping point: the conclusion at each departure of the two arms' missing outcomes."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from rerand.plots.figures import BLUE, INK, VERMILION, new_figure, short_label
from rerand.stats.arrays import Floats

Json = Mapping[str, Any]

_SIGNS = {"greater": "+", "neither": "0", "less": "-"}
_AXIS_LABELS = {
    "shift": "Missing in {name}: mean less predicted",
    "events": "Events among the {missing:,} missing in {name}",
    "hazard": "Lost from {name}: multiple of the hazard",
}
_MULTIPLES = (0.1, 0.2, 0.5, 1, 2, 5, 10)


def regions(point: Json, arm_names: Sequence[str]) -> Figure:
    """`point` is a tipping point as the API gives it. An arm with nothing missing has no axis."""
    grid = point["grid"]
    departure = point["departure"]
    signs = np.array([list(row) for row in grid["conclusions"]])
    values = [grid["first"], grid["second"]]
    across = 0 if point["missing"][0] else 1
    upward = 1 - across
    if across == 0:
        signs = signs.T

    has_both_axes = all(point["missing"])
    figure, axes = new_figure(7, 4.8 if has_both_axes else 2.1)
    x_edges = _edges(_positions(values[across], departure))
    y_edges = _edges(_positions(values[upward], departure))
    _fill_regions(axes, point, signs, x_edges, y_edges)

    predicted = _positions(point["predicted"], departure)
    axes.plot(predicted[across], predicted[upward], "o", color=INK, label="As the analysis assumes")
    axes.set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1]])
    axes.grid(visible=False)
    for axis, arm in ((axes.xaxis, across), (axes.yaxis, upward)):
        _label_axis(axis, departure, arm_names[arm], point["missing"][arm])
    axes.spines["left"].set_visible(has_both_axes)
    figure.legend(loc="outside upper left", frameon=False)
    return figure


def _fill_regions(
    axes: Axes, point: Json, signs: np.ndarray, x_edges: Floats, y_edges: Floats
) -> None:
    """One shape for each conclusion. Those that differ from the analysis's own are hatched."""
    rectangles: dict[str, list[Path]] = {_SIGNS[point["conclusion"]]: []}
    for row, row_signs in enumerate(signs.tolist()):
        bottom, top = y_edges[row : row + 2]
        start = 0
        for sign, cells in groupby(row_signs):
            stop = start + len(list(cells))
            left, right = x_edges[[start, stop]]
            corners = [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]
            rectangles.setdefault(sign, []).append(Path(corners, closed=True))
            start = stop

    styles = [(BLUE, 0.2, ""), (VERMILION, 0.4, "//"), (VERMILION, 0.7, "xx")]
    for (sign, paths), (colour, opacity, hatch) in zip(rectangles.items(), styles, strict=False):
        finding = short_label(point["legend"][sign], most=70)
        label = f"Changed: {finding}" if hatch else f"Unchanged: {finding}"
        shape = Path.make_compound_path(*paths)
        style: Json = {"facecolor": (colour, opacity), "edgecolor": "white", "hatch": hatch}
        axes.add_patch(PathPatch(shape, linewidth=0, label=label, **style))


def _positions(values: Sequence[float], departure: str) -> Floats:
    """Multiples of a hazard are drawn on a log scale."""
    if departure == "hazard":
        return np.log(values)
    return np.array(values)


def _edges(positions: Floats) -> Floats:
    """Each cell reaches halfway to its neighbours."""
    if len(positions) == 1:
        return np.array([positions[0] - 0.5, positions[0] + 0.5])
    middles = (positions[:-1] + positions[1:]) / 2
    first = 2 * positions[0] - middles[0]
    last = 2 * positions[-1] - middles[-1]
    return np.array([first, *middles, last])


def _label_axis(axis: Axis, departure: str, arm_name: str, missing: int) -> None:
    if not missing:
        axis.set_visible(False)
        return
    name = short_label(arm_name, most=16)
    axis.set_label_text(_AXIS_LABELS[departure].format(name=name, missing=missing))
    if departure == "hazard":
        axis.set_ticks(np.log(_MULTIPLES), [f"{multiple:g}" for multiple in _MULTIPLES])
    elif departure == "events":
        axis.set_major_locator(MaxNLocator(integer=True))
