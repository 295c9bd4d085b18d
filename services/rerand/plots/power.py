"""Power against the trial's size, beside the designs that it is compared with."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rerand.plots.figures import COLOURS, DASHES, INK, new_figure
from rerand.stats.planning.sizing import Sizing
from rerand.stats.planning.sizing.answer import adjusted_rivals, analysis_of, rivals
from rerand.stats.planning.sizing.assumptions import MOST_SUBJECTS, Assumptions
from rerand.stats.planning.sizing.formula import Formula
from rerand.stats.planning.sizing.sequential import balancing
from rerand.stats.planning.sizing.solving import power_at

_POINTS = 30


def power_curve(sizing: Sizing) -> Figure:
    assumed = sizing.assumptions
    curves = _curves(sizing)
    widest = max(sizing.subjects, 8)
    for rival in [*sizing.adjusted_rivals, *sizing.rivals]:
        if f"{rival.name}, {rival.analysis}" in curves:
            widest = max(widest, rival.subjects or 0)
    fewest = max(4, sizing.subjects / 5, _fewest(assumed))
    most = min(1.4 * widest, MOST_SUBJECTS)
    sizes = np.unique([*np.ceil(np.linspace(math.ceil(fewest), most, _POINTS)), sizing.n])
    figure, axes = new_figure()
    for (label, design), colour, dashes in zip(curves.items(), COLOURS, DASHES, strict=False):
        testable = sizes[sizes >= _fewest(design)]
        powers = [power_at(design, n) for n in testable]
        axes.plot(testable, powers, dashes, color=colour, linewidth=2, label=label)

    units = "clusters" if assumed.cluster_size else "subjects"
    point = f"{sizing.power:.1%} with {sizing.subjects:,} {units}"
    axes.axhline(sizing.power, color=INK, linewidth=0.8, linestyle=":")
    axes.plot(sizing.n, sizing.power, "o", color=INK, label=point, clip_on=False)
    what = "hazard ratio" if assumed.event_rate else "difference"
    sides = "two-sided" if assumed.alternative == "two-sided" else "one-sided"
    aim = f"find a {what} of {sizing.effect:.3g}"
    if assumed.margin:
        aim = f"show non-inferiority within {assumed.margin:.3g}"
    title = f"Power to {aim} ({sides}, α = {assumed.alpha:g})"
    axes.set_title(title, loc="left")
    axes.set(xlabel=f"{units.capitalize()} enrolled", ylabel="Power", xlim=(0, most), ylim=(0, 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right" if sizing.power > 0.4 else "upper left", frameon=False)
    return figure


def _curves(sizing: Sizing) -> dict[str, Assumptions]:
    """By label. Complete randomization is drawn with the adjusted test, wherever there is one."""
    assumed = sizing.assumptions
    adjusted = adjusted_rivals(assumed, sizing.n)
    others = {name: rival for name, rival in rivals(assumed).items() if name not in adjusted}
    designs = [("As planned", assumed), *adjusted.items(), *others.items()]
    return {f"{name}, {analysis_of(design)}": design for name, design in designs}


def _fewest(assumed: Assumptions) -> float:
    return Formula(assumed, balancing(assumed, 1).law).fewest
