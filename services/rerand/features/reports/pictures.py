"""Plots as `data:` URLs, which hold the image itself.

So a plot needs no request and no permission of its own: it is shown with the figures that it is
made of. As an image, an SVG can run nothing. Matplotlib is slow to load, so each function imports
its plot only when it is called.
"""

from __future__ import annotations

from base64 import b64encode
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rerand.features.analyses.schemas import AnalysisView, Ends, TippingPoint
    from rerand.features.reports.balance import BalanceReport, Draws
    from rerand.features.reports.schemas import ArmDifferences
    from rerand.stats.design import Design
    from rerand.stats.planning.checking import CheckedSizing


def by_cohort(report: BalanceReport) -> str:
    """The distance and the threshold after each cohort."""
    from rerand.plots import balance

    numbers = list(report.cohorts)
    cohorts = report.cohorts.values()
    distances = [cohort.distance for cohort in cohorts]
    thresholds = [cohort.threshold for cohort in cohorts]
    freedoms = None
    if report.chi_squared:
        freedoms = [max(1, mean) for mean in report.plain_distances]
    return _data_url(balance.by_cohort(numbers, distances, thresholds, freedoms))


def love(comparison: ArmDifferences, unbalanced: list[str]) -> str:
    """A Love plot: the standardized difference between two arms in each covariate."""
    from rerand.plots import balance

    covariates = list(comparison.differences)
    differences = list(comparison.differences.values())
    figure = balance.love(covariates, differences, comparison.chance, comparison.arms, unbalanced)
    return _data_url(figure)


def love_panels(comparisons: list[ArmDifferences], unbalanced: list[str]) -> str:
    """A Love plot for each comparison, on one scale."""
    from rerand.plots import balance

    covariates = list(comparisons[0].differences)
    panels = [
        balance.LovePanel(each.arms, list(each.differences.values()), each.chance)
        for each in comparisons
    ]
    return _data_url(balance.love_panels(covariates, panels, unbalanced))


def draws(thinned: Draws) -> str:
    """The distances of one cohort's draws, with its threshold and the accepted draw."""
    from rerand.plots import balance

    cohort = thinned.balance
    accepted = (cohort.accepted, cohort.distance)
    return _data_url(balance.draws(thinned.numbers, thinned.distances, accepted, cohort.threshold))


def null_distribution(analysis: AnalysisView) -> str:
    from rerand.plots import results

    quantiles = list(analysis.null_quantiles)
    if analysis.comparisons:
        # One run with a huge F would squeeze all the others into the first bar.
        quantiles[-1] = min(quantiles[-1], 1.5 * quantiles[-2]) or quantiles[-1]
    figure = results.null_distribution(quantiles, analysis.observed_statistic, analysis.statistic)
    return _data_url(figure)


def survival(analysis: AnalysisView, design: Design) -> str:
    """The Kaplan–Meier curve of each arm."""
    from rerand.plots import results

    curves = {arm.name: (arm.curve.time, arm.curve.survival) for arm in analysis.arms if arm.curve}
    time_label = design.outcome(analysis.outcome).time or "Time"
    if analysis.comparisons:
        return _data_url(results.survival_of_many(curves, time_label, design.arm_names))
    return _data_url(results.survival(curves, time_label))


def forest(analysis: AnalysisView) -> str:
    """The estimate and the intervals of each comparison that was tested."""
    from rerand.plots import comparisons

    tested = [comparison for comparison in analysis.comparisons or () if comparison.intervals]
    effect, _ = tested[0].intervals[0].label.split(":", 1)
    names = [comparison.name for comparison in tested]

    # An arm that every pair is compared with is named once, on the axis.
    common_arm = tested[0].arms[-1]
    if names == [f"{comparison.arms[0]} against {common_arm}" for comparison in tested]:
        names = [comparison.arms[0] for comparison in tested]
        effect += f", against {common_arm}"

    rows = [
        comparisons.ForestRow(
            name,
            comparison.estimate,
            _tested_ends(comparison.interval, comparison.alternative),
            _tested_ends(comparison.simultaneous_interval, comparison.alternative),
            is_interaction=comparison.kind == "interaction",
        )
        for name, comparison in zip(names, tested, strict=True)
    ]
    margin = tested[0].non_inferiority.null if tested[0].non_inferiority else None
    is_ratio = str(analysis.effect).endswith("ratio")
    figure = comparisons.forest(rows, effect, analysis.level, is_ratio=is_ratio, margin=margin)
    return _data_url(figure)


def arm_outcomes(analysis: AnalysisView, design: Design) -> str:
    """The mean or the risk of each arm that has an outcome."""
    from rerand.plots import comparisons

    means = {arm.name: (arm.mean, arm.sd) for arm in analysis.arms if arm.mean is not None}
    if design.outcome(analysis.outcome).type == "continuous":
        return _data_url(comparisons.arm_means(means, analysis.outcome))
    risks = {name: mean for name, (mean, _) in means.items()}
    return _data_url(comparisons.arm_risks(risks, analysis.outcome))


def tipping_point(point: TippingPoint, arm_names: list[str]) -> str:
    """Where the conclusion changes, as each arm's missing outcomes depart from the prediction."""
    from rerand.plots import tipping

    return _data_url(tipping.regions(point.model_dump(), arm_names))


def power(sizing: CheckedSizing) -> str:
    from rerand.plots.power import plan_figure

    return _data_url(plan_figure(sizing))


def _tested_ends(interval: Ends | None, alternative: str | None) -> Ends:
    """A one-sided interval of a risk difference runs on to −1 or 1, which is not worth drawing."""
    low, high = interval or (None, None)
    if alternative == "less":
        return None, high
    if alternative == "greater":
        return low, None
    return low, high


def _data_url(figure: Figure) -> str:
    from rerand.plots.figures import render

    encoded = b64encode(render(figure)).decode()
    return f"data:image/svg+xml;base64,{encoded}"
