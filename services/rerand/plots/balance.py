"""How unbalanced the arms are: by cohort, by covariate, and among one cohort's draws."""

import math
import textwrap
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from scipy.special import chdtri

from rerand.plots.figures import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    add_legend,
    literal,
    new_figure,
    short_label,
    styled,
)
from rerand.stats.arrays import Ints

MOST_COVARIATES = 40
_MARKED_COHORTS = 60
"""For more cohorts than this, lines have no markers."""
_COVARIATES_IN_PANELS = 20
"""With more, two rows of panels would not fit on a page."""
_PANELS_ACROSS = 4
_LETTERS_ACROSS = 86
"""About how many fit across a figure."""
_TITLE_LINES = 5


@dataclass(frozen=True)
class LovePanel:
    arms: Sequence[str]
    """The names of the two that are compared."""
    differences: Sequence[float]
    chance: float


def by_cohort(
    cohorts: Sequence[int],
    distances: Sequence[float],
    thresholds: Sequence[float | None],
    freedoms: Sequence[int] | None,
) -> Figure:
    """The imbalance after each cohort, with its threshold.

    With `freedoms`, plain randomization is drawn too, as a χ² with those degrees of freedom.
    """
    figure, axes = new_figure(7, 3.6)
    has_markers = len(cohorts) <= _MARKED_COHORTS
    if freedoms is not None:
        _draw_plain_randomization(axes, cohorts, freedoms)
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
    _draw_differences(axes, names, differences, order, chance, unbalanced)
    widest = 1.15 * max(chance, *np.abs(differences))
    axes.set_xlim(-widest, widest)
    first = short_label(arms[0], 20)
    second = short_label(arms[1], 20)
    axes.set_xlabel(f"{first} less {second}, in standard deviations")
    add_legend(figure)
    return figure


def love_panels(
    names: Sequence[str], panels: Sequence[LovePanel], unbalanced: Collection[str] = ()
) -> Figure:
    """A Love plot for each panel, all with one scale and one order of the covariates.

    Each has its own band, since unequal arms differ by chance to unequal degrees.
    """
    down = math.ceil(len(panels) / _PANELS_ACROSS)
    across = math.ceil(len(panels) / down)
    largest = np.abs([panel.differences for panel in panels]).max(axis=0)
    order = np.argsort(largest, kind="stable")[-_COVARIATES_IN_PANELS:]
    widest = 1.15 * max(*largest, *(panel.chance for panel in panels))

    titles = [" less ".join(panel.arms) for panel in panels]
    measure = "Difference, in standard deviations"
    control, *other_controls = {panel.arms[1] for panel in panels}
    if not other_controls:
        titles = [panel.arms[0] for panel in panels]
        measure = f"Each arm less {short_label(control, 45)}, in standard deviations"
    # A long name takes several lines, since names often differ only at their ends.
    label_width = max(len(short_label(names[index])) for index in order)
    title_width = (_LETTERS_ACROSS - label_width) // across
    wrapped = [textwrap.wrap(title, title_width, max_lines=_TITLE_LINES) for title in titles]

    panel_height = 0.5 + 0.15 * max(map(len, wrapped)) + 0.2 * len(order)
    figure = Figure(figsize=(7, 0.8 + down * panel_height), layout="constrained")
    for place, panel in enumerate(panels):
        axes = styled(figure.add_subplot(down, across, place + 1))
        _draw_differences(axes, names, panel.differences, order, panel.chance, unbalanced)
        axes.set_xlim(-widest, widest)
        axes.xaxis.set_major_locator(MaxNLocator(4, symmetric=True, steps=(1, 2, 5, 10)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}".replace("-", "−")))
        axes.tick_params(axis="x", labelsize=8)
        axes.tick_params(axis="y", labelleft=place % across == 0)
        axes.set_title(literal("\n".join(wrapped[place])), fontsize=9)

    # The legend is of the first panel alone, or it would repeat itself.
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper left", ncols=3, frameon=False)
    figure.supxlabel(measure, fontsize="medium")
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


def _draw_differences(
    axes: Axes,
    names: Sequence[str],
    differences: Sequence[float],
    order: Ints,
    chance: float,
    unbalanced: Collection[str],
) -> None:
    """A row for each covariate in `order`, from the bottom."""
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
    axes.set_ylim(-0.7, len(order) - 0.3)


def _draw_plain_randomization(axes: Axes, cohorts: Sequence[int], freedoms: Sequence[int]) -> None:
    """The mean imbalance with no balancing, and a band that holds 9 trials in 10."""
    edges = np.repeat(cohorts, 2) + np.tile([-0.5, 0.5], len(cohorts))
    means = np.repeat(freedoms, 2)

    # They seldom change, so only the corners of the line are kept.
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
