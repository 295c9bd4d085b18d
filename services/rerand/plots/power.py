"""Power against the trial's size, beside the designs that it is compared with."""

import math
import textwrap
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rerand.plots.comparison import comparison_size, draw_comparison
from rerand.plots.figures import COLOURS, DASHES, GREY, INK, literal, new_figure, styled
from rerand.stats.arrays import Floats
from rerand.stats.planning.checking import CheckedSizing
from rerand.stats.planning.sizing.answer import Sizing
from rerand.stats.planning.sizing.arm_powers import ArmPowers
from rerand.stats.planning.sizing.assumptions import MOST_SUBJECTS, Assumptions
from rerand.stats.planning.sizing.formula import Formula
from rerand.stats.planning.sizing.solving import power_at

_POINTS = 30
_CURVES_HEIGHT = 4
_TITLE_WIDTH = 70
_AIMS = {
    "each": "each effect",
    "any": "at least one effect",
    "all": "all the effects",
    "alike": "any difference",
}


def plan_figure(sizing: CheckedSizing) -> Figure:
    """The power curves and, under them, any simulated comparison with its standard errors."""
    if sizing.simulated is None:
        return power_curve(sizing)
    width, height = comparison_size(sizing.simulated)
    figure = Figure(figsize=(width, _CURVES_HEIGHT + height), layout="constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=[_CURVES_HEIGHT, height])
    above = figure.add_subfigure(grid[0])
    below = figure.add_subfigure(grid[1])
    _draw_curves(styled(above.add_subplot()), sizing)
    draw_comparison(below, sizing.simulated)
    return figure


def power_curve(sizing: Sizing) -> Figure:
    """A curve for the plan and for each rival, with the plan's own size and power marked."""
    figure, axes = new_figure(height=_CURVES_HEIGHT)
    _draw_curves(axes, sizing)
    return figure


def _draw_curves(axes: Axes, sizing: Sizing) -> None:
    curves = _curves(sizing)
    smallest, largest = _size_range(sizing, curves)
    evenly_spaced = np.ceil(np.linspace(smallest, largest, _POINTS))
    sizes = np.unique([*evenly_spaced, sizing.n])

    for label, colour, dashes in zip(curves, COLOURS, cycle(DASHES), strict=False):
        design = curves[label]
        if sizing.many_arms:  # There "adjusted" would be read as for the number of comparisons.
            label = f"{label.rpartition(', ')[0]}, {design.statistic}"
        testable = sizes[sizes >= _fewest(design)]
        powers = [power_at(design, n) for n in testable]
        axes.plot(testable, powers, color=colour, linestyle=dashes, linewidth=2, label=label)

    if sizing.many_arms:
        _draw_other_aims(axes, sizing, sizing.many_arms, sizes)

    units = "clusters" if sizing.assumptions.cluster_size else "subjects"
    point = f"{sizing.power:.1%} with {sizing.subjects:,} {units}"
    axes.axhline(sizing.power, color=INK, linewidth=0.8, linestyle=":")
    axes.plot(sizing.n, sizing.power, "o", color=INK, label=point, clip_on=False)

    axes.set_title(_title(sizing), loc="left")
    axes.set(xlabel=f"{units.capitalize()} enrolled", ylabel="Power")
    axes.set(xlim=(0, largest), ylim=(0, 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right" if sizing.power > 0.4 else "upper left", frameon=False)


def _draw_other_aims(axes: Axes, sizing: Sizing, powers: ArmPowers, sizes: Floats) -> None:
    """The plan's other powers, in grey. With one comparison, three of the aims are the same."""
    others = [aim for aim in _AIMS if aim != powers.aim]
    if len(powers.sought) == 1:
        others = ["each"] if powers.aim == "alike" else ["alike"]
    assumed = sizing.planned.assumed or sizing.assumptions
    testable = sizes[sizes >= _fewest(assumed)]
    for aim, dashes in zip(others, DASHES[1:], strict=False):
        curve = [power_at(assumed.but(aim=aim), n) for n in testable]
        label = f"As planned, to find {_AIMS[aim]}"
        axes.plot(testable, curve, color=GREY, linestyle=dashes, linewidth=1.2, label=label)


def _size_range(sizing: Sizing, curves: dict[str, Assumptions]) -> tuple[int, float]:
    """The sizes to draw between, which reach past the size that each curve needs."""
    most_needed = max(sizing.subjects, 8)
    for rival in [*sizing.adjusted_rivals, *sizing.rivals]:
        if f"{rival.name}, {rival.analysis}" in curves:
            most_needed = max(most_needed, rival.subjects or 0)
    smallest = max(4, sizing.subjects / 5, _fewest(sizing.assumptions))
    return math.ceil(smallest), min(1.4 * most_needed, MOST_SUBJECTS)


def _title(sizing: Sizing) -> str:
    assumed = sizing.assumptions
    if sizing.many_arms:
        title = f"Power to find {sizing.many_arms.aim_in_words} (α = {assumed.alpha:g})"
        return literal(textwrap.fill(title, _TITLE_WIDTH))
    if assumed.margin:
        aim = f"show non-inferiority within {assumed.margin:.3g}"
    else:
        effect = "hazard ratio" if assumed.event_rate else "difference"
        aim = f"find a {effect} of {sizing.effect:.3g}"
    sides = "two-sided" if assumed.alternative == "two-sided" else "one-sided"
    return f"Power to {aim} ({sides}, α = {assumed.alpha:g})"


def _curves(sizing: Sizing) -> dict[str, Assumptions]:
    """The designs by label. Complete randomization has the adjusted test, if there is one."""
    curves = {}
    for row in sizing.rows() or [sizing.planned]:
        is_unfair = row.analysis == "unadjusted" and sizing.adjusted_size(row.name)
        if row.assumed and not is_unfair:
            curves[f"{row.name}, {row.analysis}"] = row.assumed
    return curves


def _fewest(assumed: Assumptions) -> float:
    return Formula.of(assumed, 1).fewest
