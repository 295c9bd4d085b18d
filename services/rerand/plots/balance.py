"""How unbalanced the arms are: by cohort, by covariate, and among one cohort's draws."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from scipy.special import chdtri

from rerand.plots.figures import BLUE, GREY, INK, VERMILION, add_legend, new_figure, short_label

MOST_COVARIATES = 40
_MARKED_COHORTS = 60
"""For more cohorts than this, lines have no markers."""


def by_cohort(
    cohorts: Sequence[int],
    distances: Sequence[float],
    thresholds: Sequence[float | None],
    ranks: Sequence[int] | None,
) -> Figure:
    """The imbalance after each cohort, with its threshold.

    If `ranks` are given, plain randomization is drawn too, as a χ² with those degrees of freedom.
    """
    figure, axes = new_figure(7, 3.6)
    has_markers = len(cohorts) <= _MARKED_COHORTS
    if ranks is not None:
        _draw_plain_randomization(axes, cohorts, ranks)
    if any(thresholds):
        axes.plot(
            cohorts,
            np.array(thresholds, float),
            "--",
            color=VERMILION,
            linewidth=1,
            label="Threshold",
            marker="_" if has_markers else "",
            markersize=16,
            markeredgewidth=2,
        )
    axes.plot(cohorts, distances, "o-" if has_markers else "-", color=BLUE, label="This trial")
    axes.set(xlabel="Cohort", ylabel="Imbalance M (lower is better)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _choose_scale(axes, distances)
    add_legend(figure)
    return figure


def love(
    names: Sequence[str],
    differences: Sequence[float],
    chance: float,
    arms: Sequence[str],
    unbalanced: Collection[str] = (),
) -> Figure:
    """A Love plot of the largest standardized differences between two arms, which `arms` names.

    Plain randomization stays within ±`chance` 19 times in 20. The names in `unbalanced` get hollow
    markers.
    """
    order = np.argsort(np.abs(differences), kind="stable")[-MOST_COVARIATES:]
    figure, axes = new_figure(7, 1.5 + 0.24 * len(order))
    label = "Plain randomization: 19 in 20"
    axes.axvspan(-chance, chance, color=GREY, alpha=0.18, linewidth=0, label=label)
    axes.axvline(0, color=INK, linewidth=0.8)
    rows = np.arange(len(order))
    shown = np.array(differences)[order]
    hollow = np.array([names[index] in unbalanced for index in order])
    if not hollow.all():
        axes.plot(shown[~hollow], rows[~hollow], "o", color=BLUE, label="This trial")
    if hollow.any():
        label = "Not balanced, by design"
        axes.plot(shown[hollow], rows[hollow], "o", color=BLUE, fillstyle="none", label=label)
    axes.set_yticks(rows, [short_label(names[index]) for index in order])
    widest = 1.15 * max(chance, *np.abs(differences))
    axes.set(xlim=(-widest, widest), ylim=(-0.7, len(order) - 0.3))
    first = short_label(arms[0], 20)
    second = short_label(arms[1], 20)
    axes.set_xlabel(f"{first} less {second}, in standard deviations")
    add_legend(figure)
    return figure


def draws(
    numbers: Sequence[int],
    distances: Sequence[float],
    accepted: tuple[int, float],
    threshold: float | None,
) -> Figure:
    """The imbalance of one cohort's draws. `accepted` is that draw's number and distance."""
    figure, axes = new_figure(7, 3.6)
    accepted_number, accepted_distance = accepted
    rejected = np.array(numbers) != accepted_number
    if rejected.any():
        x = np.array(numbers)[rejected]
        y = np.array(distances)[rejected]
        axes.plot(x, y, ".", color=GREY, markersize=4, label="Not accepted")
    if threshold:
        axes.axhline(threshold, color=VERMILION, linestyle="--", label="Threshold")
    label = f"Accepted: draw {accepted_number:,}"
    axes.plot(accepted_number, accepted_distance, "*", color=BLUE, markersize=15, label=label)
    axes.set(xlabel="Draw", ylabel="Imbalance M (lower is better)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _choose_scale(axes, [*distances, accepted_distance])
    add_legend(figure)
    return figure


def _draw_plain_randomization(axes: Axes, cohorts: Sequence[int], ranks: Sequence[int]) -> None:
    """The mean imbalance with no balancing, and a band that holds 9 trials in 10."""
    edges = np.repeat(cohorts, 2) + np.tile([-0.5, 0.5], len(cohorts))
    means = np.repeat(ranks, 2)

    # The rank seldom changes, so only the corners of the line are kept.
    changes = np.flatnonzero(np.diff(means))
    corners = np.unique([0, *changes, *(changes + 1), len(means) - 1])
    edges = edges[corners]
    means = means[corners]

    low = chdtri(means, 0.95)
    high = chdtri(means, 0.05)
    axes.fill_between(edges, low, high, color=GREY, alpha=0.18, linewidth=0)
    axes.plot(edges, means, ":", color=INK, label="Plain randomization: mean, and 9 in 10")


def _choose_scale(axes: Axes, distances: Sequence[float]) -> None:
    """The scale is logarithmic if a good balance would otherwise lie flat on the axis."""
    least = min(distances)
    if least > 1e-9 and axes.get_ylim()[1] > 30 * least:
        axes.set_yscale("log")
        if axes.get_ylim()[1] < 1000 * least:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
