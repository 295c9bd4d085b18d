"""Plots as addresses that hold the whole image.

So a plot needs no request and no permission of its own: it is shown with the figures that it is
made of. As an image, an SVG can run nothing. Matplotlib loads when the first plot is drawn.
"""

from __future__ import annotations

from base64 import b64encode
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rerand.features.analyses.schemas import AnalysisView
    from rerand.features.reports.balance import BalanceReport, Draws
    from rerand.stats.design import Design
    from rerand.stats.planning.sizing import Sizing


def by_cohort(report: BalanceReport) -> str:
    from rerand.plots import balance

    found = report.cohorts.values()
    ranks = [max(1, b.rank) for b in found] if report.chi_squared else None
    distances, thresholds = [b.distance for b in found], [b.threshold for b in found]
    return _address(balance.by_cohort(list(report.cohorts), distances, thresholds, ranks))


def love(report: BalanceReport, design: Design) -> str:
    from rerand.plots import balance

    names, gaps = list(report.differences), list(report.differences.values())
    return _address(balance.love(names, gaps, report.chance, [arm.name for arm in design.arms]))


def draws(found: Draws) -> str:
    from rerand.plots import balance

    accepted, threshold = (found.balance.accepted, found.balance.distance), found.balance.threshold
    return _address(balance.draws(found.numbers, found.distances, accepted, threshold))


def null_distribution(analysis: AnalysisView) -> str:
    from rerand.plots import results

    quantiles, observed = analysis.null_quantiles, analysis.observed_statistic
    return _address(results.null_distribution(quantiles, observed, analysis.statistic))


def survival(analysis: AnalysisView, design: Design) -> str:
    from rerand.plots import results

    curves = {arm.name: (arm.curve.time, arm.curve.survival) for arm in analysis.arms if arm.curve}
    return _address(results.survival(curves, design.outcome(analysis.outcome).time or "Time"))


def power(sizing: Sizing) -> str:
    from rerand.plots.power import power_curve

    return _address(power_curve(sizing))


def _address(figure: Figure) -> str:
    from rerand.plots.figures import render

    return f"data:image/svg+xml;base64,{b64encode(render(figure)).decode()}"
