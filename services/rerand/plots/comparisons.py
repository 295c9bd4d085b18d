"""What an analysis of more than two arms found."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from rerand.plots.figures import BLUE, INK, VERMILION, new_figure, wrapped_label

Ends = tuple[float | None, float | None]

_THICK = 4.0
_THIN = 1.3


@dataclass(frozen=True)
class ForestRow:
    """None is an end that is unbounded, or an estimate that is not finite."""

    name: str
    estimate: float | None
    interval: Ends
    simultaneous: Ends
    is_interaction: bool = False


def forest(
    rows: Sequence[ForestRow], effect: str, level: float, *, is_ratio: bool, margin: float | None
) -> Figure:
    """Each comparison's estimate and intervals. `margin` is the effect that is just too poor."""
    figure, axes = _named_rows([row.name for row in rows])
    no_effect = 1.0 if is_ratio else 0.0
    marked = [no_effect, margin]
    for row in rows:
        marked += [row.estimate, *row.interval, *row.simultaneous]
    limits = _limits(marked, is_ratio=is_ratio)

    for place, row in enumerate(rows):
        _draw_interval(axes, place, row.simultaneous, limits, _THIN)
        _draw_interval(axes, place, row.interval, limits, _THICK)
        if row.estimate is not None and limits[0] <= row.estimate <= limits[1]:
            marker = "D" if row.is_interaction else "o"
            axes.plot(row.estimate, place, marker, color=INK, markerfacecolor="white", zorder=3)
    axes.axvline(no_effect, color=INK, linewidth=1)

    legend = {f"{100 * level:g}% interval": Line2D([], [], color=BLUE, linewidth=_THICK)}
    if len(rows) > 1:
        legend["Simultaneous interval"] = Line2D([], [], color=BLUE, linewidth=_THIN)
    if margin is not None:
        legend["Margin"] = axes.axvline(margin, color=VERMILION, linestyle="--")
    figure.legend(legend.values(), legend.keys(), loc="outside upper right", ncols=3, frameon=False)
    if is_ratio:
        _use_ratio_scale(axes, limits)
    axes.set(xlabel=wrapped_label(effect, width=50), xlim=limits)
    return figure


def arm_means(arms: Mapping[str, tuple[float, float | None]], outcome: str) -> Figure:
    """For each arm, its mean and one standard deviation to either side."""
    figure, axes = _named_rows(list(arms))
    for place, (mean, sd) in enumerate(arms.values()):
        axes.errorbar(mean, place, xerr=sd, fmt="o", color=BLUE, capsize=3, linewidth=_THIN)
    axes.set_xlabel(wrapped_label(outcome, width=50))
    return figure


def arm_risks(risks: Mapping[str, float], outcome: str) -> Figure:
    """For each arm, its share with the event."""
    figure, axes = _named_rows(list(risks))
    axes.barh(range(len(risks)), list(risks.values()), height=0.55, color=BLUE)
    axes.set(xlabel=wrapped_label(outcome, width=50), xlim=(0, max(0.01, *risks.values()) * 1.05))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _named_rows(names: Sequence[str]) -> tuple[Figure, Axes]:
    """Axes with a row for each name, from the top down, tall enough for the longest name."""
    labels = [wrapped_label(name, most_lines=6) for name in names]
    lines = max(label.count("\n") for label in labels) + 1
    row_height = 0.2 + 0.15 * lines
    figure, axes = new_figure(7, 1.1 + row_height * len(names))
    axes.set_yticks(range(len(names)), labels, fontsize=9)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    return figure, axes


def _limits(values: Sequence[float | None], *, is_ratio: bool) -> tuple[float, float]:
    """The ends of an axis that has room around every value that it can show."""
    known = [value for value in values if value is not None]
    if is_ratio:
        # An end that is all but unbounded would squeeze the others into a point.
        known = [math.log(value) for value in known if 1e-4 <= value <= 1e4]
    room = 0.07 * (max(known) - min(known)) or 1
    low = min(known) - room
    high = max(known) + room
    if is_ratio:
        return math.exp(low), math.exp(high)
    return low, high


def _draw_interval(
    axes: Axes, place: int, ends: Ends, limits: tuple[float, float], width: float
) -> None:
    """An end that lies beyond the axis gets an arrow."""
    left, right = limits
    low, high = ends
    if low is None or low < left:
        low = left
        axes.plot(left, place, "<", color=BLUE, clip_on=False)
    if high is None or high > right:
        high = right
        axes.plot(right, place, ">", color=BLUE, clip_on=False)
    axes.plot([low, high], [place, place], color=BLUE, linewidth=width, solid_capstyle="butt")


def _use_ratio_scale(axes: Axes, limits: tuple[float, float]) -> None:
    span = limits[1] / limits[0]
    if span < 6:
        steps = [1, 1.2, 1.5, 2, 3, 4, 5, 6, 8]
    elif span < 300:
        steps = [1, 2, 5]
    else:
        steps = [1]
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter(lambda ratio, _: f"{ratio:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
