"""Power against the trial's size, beside the designs that it is compared with."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rerand.plots.figures import COLOURS, DASHES, INK, new_figure
from rerand.stats.sizing import Sizing
from rerand.stats.sizing.answer import rivals
from rerand.stats.sizing.assumptions import MOST_SUBJECTS
from rerand.stats.sizing.formula import Formula
from rerand.stats.sizing.sequential import balancing
from rerand.stats.sizing.solving import power_at

_POINTS = 30


def power_curve(sizing: Sizing) -> Figure:
    assumed = sizing.assumptions
    widest = max(sizing.subjects, *(rival.subjects or 0 for rival in sizing.rivals), 8)
    fewest = max(4, sizing.subjects / 5, Formula(assumed, balancing(assumed, 1).law).fewest)
    most = min(1.4 * widest, MOST_SUBJECTS)
    sizes = np.unique([*np.ceil(np.linspace(math.ceil(fewest), most, _POINTS)), sizing.n])
    figure, axes = new_figure()
    designs = {"As planned": assumed} | rivals(assumed)
    for (name, design), colour, dashes in zip(designs.items(), COLOURS, DASHES, strict=False):
        powers = [power_at(design, n) for n in sizes]
        axes.plot(sizes, powers, dashes, color=colour, linewidth=2, label=name)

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
