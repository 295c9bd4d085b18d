"""What an analysis found."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rerand.plots.figures import (
    BLUE,
    COLOURS,
    DASHES,
    VERMILION,
    add_legend,
    arm_style,
    new_figure,
    short_label,
    wrapped_label,
)

Curves = Mapping[str, tuple[Sequence[float], Sequence[float]]]
"""For each arm, some times and the share event-free after each."""

_BARS = 25


def null_shares(quantiles: Sequence[float]) -> tuple[list[float], list[float]]:
    """The edges of equal bars and the share of runs in each, from evenly spaced quantiles."""
    low = quantiles[0]
    high = quantiles[-1]
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        half_width = max(0.05, abs(low) / 100)
        return [low - half_width, low + half_width], [1.0]
    edges = np.linspace(low, high, _BARS + 1)
    below = np.interp(edges, quantiles, np.linspace(0, 1, len(quantiles)))
    below[0] = 0  # Runs that tie at the least value belong to the first bar.
    return edges.tolist(), np.diff(below).tolist()


def null_distribution(quantiles: Sequence[float], observed: float | None, statistic: str) -> Figure:
    """A histogram of the statistic over the reference set, with the real trial's marked."""
    figure, axes = new_figure(7, 3.2)
    edges, shares = null_shares(quantiles)
    label = "Replays, if the treatment did nothing"
    axes.stairs(shares, edges, fill=True, color=BLUE, alpha=0.55, label=label)
    if observed is not None:
        axes.axvline(observed, color=VERMILION, linewidth=2.5, label=f"Observed: {observed:.3g}")
    axes.set(xlabel=f"Test statistic ({statistic})", ylabel="Share of replays")
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    add_legend(figure)
    return figure


def survival(curves: Curves, time: str) -> Figure:
    """Kaplan–Meier curves of two arms."""
    figure, axes = new_figure(7, 3.6)
    for arm, colour, dashes in zip(curves, cycle(COLOURS), cycle(DASHES), strict=False):
        times, shares = curves[arm]
        label = short_label(arm)
        axes.step([0, *times], [1, *shares], dashes, where="post", color=colour, label=label)
    _label_survival(axes, time, lowest=0)
    add_legend(figure)
    return figure


def survival_of_many(curves: Curves, time: str, arm_names: Sequence[str]) -> Figure:
    """Kaplan–Meier curves of up to eight arms. An arm keeps its style if another has no curve."""
    labels = {name: wrapped_label(name) for name in curves}
    legend_lines = sum(label.count("\n") + 1.4 for label in labels.values()) / 2
    figure, axes = new_figure(7, 4 + 0.16 * legend_lines)
    for name, (times, shares) in curves.items():
        arm = arm_names.index(name)
        style = arm_style(arm, len(arm_names))
        # The markers are staggered, so that those of close curves do not hide one another.
        marked = (0.05 + 0.025 * arm, 0.2)
        steps = np.repeat([0, *times], 2)[1:]
        levels = np.repeat([1, *shares], 2)[:-1]
        axes.plot(steps, levels, markevery=marked, label=labels[name], **style)

    # Many curves need all the height that there is.
    lowest = min(min(shares) for _, shares in curves.values())
    _label_survival(axes, time, lowest=max(0, math.floor(10 * lowest - 0.2) / 10))
    figure.legend(loc="outside upper left", ncols=2, frameon=False, fontsize=9, handlelength=4)
    return figure


def _label_survival(axes: Axes, time: str, lowest: float) -> None:
    highest = 1 + 0.02 * (1 - lowest)
    axes.set(xlabel=short_label(time), ylabel="Free of the event")
    axes.set(xlim=(0, None), ylim=(lowest, highest))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
