"""What an analysis found."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rerand.plots.figures import (
    BLUE,
    COLOURS,
    DASHES,
    VERMILION,
    add_legend,
    new_figure,
    short_label,
)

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


def survival(curves: Mapping[str, tuple[Sequence[float], Sequence[float]]], time: str) -> Figure:
    """Kaplan–Meier curves: for each arm, the times and the share event-free after each."""
    figure, axes = new_figure(7, 3.6)
    for arm, colour, dashes in zip(curves, cycle(COLOURS), cycle(DASHES), strict=False):
        times, shares = curves[arm]
        label = short_label(arm)
        axes.step([0, *times], [1, *shares], dashes, where="post", color=colour, label=label)
    axes.set(xlabel=short_label(time), ylabel="Free of the event", ylim=(0, 1.02), xlim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    add_legend(figure)
    return figure
