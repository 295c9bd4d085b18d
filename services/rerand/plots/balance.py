"""How unbalanced the arms are: by cohort, by covariate, and among one cohort's draws."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from scipy.special import chdtri

from rerand.plots.figures import BLUE, INK, VERMILION, literal, new_figure

GREY = "#8A8A8A"
MOST_COVARIATES = 40
_MARKED_COHORTS = 60
_LABEL = 34


def by_cohort(
    cohorts: Sequence[int],
    distances: Sequence[float],
    thresholds: Sequence[float | None],
    ranks: Sequence[int] | None,
) -> Figure:
    """With `ranks`, plain randomization gives a χ² with that many degrees of freedom."""
    figure, axes = new_figure(7, 3.6)
    few = len(cohorts) <= _MARKED_COHORTS
    if ranks is not None:
        edges = np.repeat(cohorts, 2) + np.tile([-0.5, 0.5], len(cohorts))
        means = np.repeat(ranks, 2)
        changes = np.flatnonzero(np.diff(means))
        kept = np.unique([0, *changes, *(changes + 1), len(means) - 1])
        edges, means = edges[kept], means[kept]
        band = chdtri(means, 0.95), chdtri(means, 0.05)
        axes.fill_between(edges, *band, color=GREY, alpha=0.18, linewidth=0)
        axes.plot(edges, means, ":", color=INK, label="Plain randomization: mean, and 9 in 10")
    if any(thresholds):
        limits = np.array(thresholds, float)
        style = {"marker": "_" if few else "", "markersize": 16, "markeredgewidth": 2}
        axes.plot(cohorts, limits, "--", color=VERMILION, lw=1, label="Threshold", **style)  # type: ignore[arg-type]
    axes.plot(cohorts, distances, "o-" if few else "-", color=BLUE, label="This trial")
    axes.set(xlabel="Cohort", ylabel="Imbalance M (lower is better)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _scale(axes, distances)
    legend(figure)
    return figure


def love(
    names: Sequence[str], differences: Sequence[float], chance: float, arms: Sequence[str]
) -> Figure:
    """The largest differences. Plain randomization stays within ±`chance` 19 times in 20."""
    order = np.argsort(np.abs(differences), kind="stable")[-MOST_COVARIATES:]
    figure, axes = new_figure(7, 1.5 + 0.24 * len(order))
    label = "Plain randomization: 19 in 20"
    axes.axvspan(-chance, chance, color=GREY, alpha=0.18, linewidth=0, label=label)
    axes.axvline(0, color=INK, linewidth=0.8)
    rows = range(len(order))
    axes.plot(np.array(differences)[order], rows, "o", color=BLUE, label="This trial")
    axes.set_yticks(rows, [short(names[place]) for place in order])
    widest = 1.15 * max(chance, *np.abs(differences))
    axes.set(xlim=(-widest, widest), ylim=(-0.7, len(order) - 0.3))
    axes.set_xlabel(f"{short(arms[0], 20)} less {short(arms[1], 20)}, in standard deviations")
    legend(figure)
    return figure


def draws(
    numbers: Sequence[int],
    distances: Sequence[float],
    accepted: tuple[int, float],
    threshold: float | None,
) -> Figure:
    figure, axes = new_figure(7, 3.6)
    others = [pair for pair in zip(numbers, distances, strict=True) if pair[0] != accepted[0]]
    if others:
        axes.plot(*zip(*others, strict=True), ".", color=GREY, markersize=4, label="Not accepted")
    if threshold:
        axes.axhline(threshold, color=VERMILION, linestyle="--", label="Threshold")
    axes.plot(*accepted, "*", color=BLUE, markersize=15, label=f"Accepted: draw {accepted[0]:,}")
    axes.set(xlabel="Draw", ylabel="Imbalance M (lower is better)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _scale(axes, [*distances, accepted[1]])
    legend(figure)
    return figure


def legend(figure: Figure) -> None:
    figure.legend(loc="outside upper left", ncols=3, frameon=False)


def short(text: str, most: int = _LABEL) -> str:
    return literal(text if len(text) <= most else f"{text[: most - 1]}…")


def _scale(axes: Axes, distances: Sequence[float]) -> None:
    """Logarithmic, if a good balance would otherwise lie flat on the axis."""
    if min(distances) > 1e-9 and axes.get_ylim()[1] > 30 * min(distances):
        axes.set_yscale("log")
        if axes.get_ylim()[1] < 1000 * min(distances):
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
