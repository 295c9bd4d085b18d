"""Shows the progress and the result of `rerand simulate`."""

import sys
import textwrap
import time
from collections.abc import Callable
from pathlib import Path

from rerand.cli import output
from rerand.cli.displays.simulated_arms import percent, show_arms, show_tests
from rerand.stats.planning.forecasting import Estimate, Forecast
from rerand.stats.planning.forecasting.scenario import COMPLETE, PLANNED
from rerand.stats.planning.forecasting.standings import RivalComparison

_QUIET_SECONDS = 5
"""The time between lines of progress, where there is no terminal in which to rewrite one."""
_LISTED = 20


def show_forecast(forecast: Forecast) -> None:
    scenario = forecast.scenario
    output.say(
        f"{forecast.subjects:,} subjects (covariates: {forecast.covariates_from}), in "
        f"{scenario.batches} batches. Standard errors are in brackets."
    )
    if forecast.trials:
        _show_scenario(forecast)
    if forecast.rivals:
        output.say()
        show_comparison(forecast.rivals)
    output.say("\nThe planned design, cohort by cohort:\n")
    _show_cohorts(forecast)
    planned = forecast.designs[0]
    if forecast.slots:
        output.say(f"\nImbalance is between the {forecast.slots} slots, and Final M between arms.")
    output.say()
    _show_designs(forecast)
    output.say()
    if planned.tests:
        show_tests({f"{PLANNED}, by the real test": planned.tests})
    if planned.arms and not forecast.rivals:
        show_arms({each.name: each.arms for each in forecast.designs if each.arms})
        output.say()
    output.say(f"A guesser who knows nothing is right {forecast.blind_guess:.0%} of the time.")
    if not forecast.trials:
        output.say("Give --effect to simulate outcomes, and so level and power.")
    elif len(forecast.designs) > 1:
        output.say("Extra subjects: how many more that design needs for the planned power.")
    if forecast.comparison:
        output.say(_wrapped(forecast.comparison))
    if correlation := planned.pair_correlation:
        output.say(f"Outcomes correlate by {_with_error(correlation)} within pairs.")
    output.warn(forecast.warnings)


def show_comparison(comparison: RivalComparison) -> None:
    """The design beside its rivals, and then what that means."""
    headings = ["Final M", "Guessed, %"]
    if comparison.trials:
        headings = ["Test", "Power, %", "Subjects", *headings]
    rows = []
    for design in (*comparison.designs, *comparison.remedies):
        row = [_with_error(design.mahalanobis), percent(design.predictability)]
        if comparison.trials:
            subjects = _subjects(design.subjects)
            if design.name == PLANNED:
                subjects = f"{comparison.subjects:,}"
            row = [design.statistic, percent(design.power), subjects, *row]
        rows.append([design.name, *row])
    output.table(["Design", *headings], rows)
    if comparison.trials:
        output.say(
            f"\n{comparison.trials:,} trials each. Subjects: how many that design needs for the "
            "planned one's power."
        )
    output.say()
    for sentence in comparison.verdict:
        output.say(_wrapped(sentence))

    designs = comparison.designs
    if designs[0].arms:
        output.say()
        if designs[0].tests:
            show_tests({each.name: each.tests for each in designs if each.tests})
        show_arms({each.name: each.arms for each in designs if each.arms})


def save_comparison(comparison: RivalComparison, path: Path) -> None:
    from rerand.plots import figures
    from rerand.plots.comparison import comparison_figure

    is_png = path.suffix.lower() == ".png"
    path.write_bytes(figures.render(comparison_figure(comparison), "png" if is_png else "svg"))
    output.note(f"The plot is in {path}")


def progress_reporter() -> Callable[[int, int], None]:
    """Return a function that is told how much work is done, and prints the time that is left."""
    started = time.monotonic()
    last_printed = started

    def report(done: int, total: int) -> None:
        nonlocal last_printed
        now = time.monotonic()
        seconds_left = (now - started) * (total / done - 1)
        line = f"Simulating: {done / total:.0%}, about {seconds_left:,.0f} s left"
        if sys.stderr.isatty():
            if done >= total:
                line = ""
            print(f"\r{line:<60}\r", end="", file=sys.stderr, flush=True)
        elif now - last_printed >= _QUIET_SECONDS:
            last_printed = now
            output.note(line)

    return report


def _show_cohorts(forecast: Forecast) -> None:
    """Show the cohorts of the planned design. Of many, show only the first and the last."""
    cohorts = forecast.designs[0].cohorts
    shown = cohorts
    if len(cohorts) > _LISTED:
        half = _LISTED // 2
        shown = cohorts[:half] + cohorts[-half:]
    headings = ["Cohort", "Subjects", "Budget", "Draws", "Imbalance", "At cap, %", "Guessed, %"]
    rows = [
        [
            cohort.number,
            cohort.size,
            round(cohort.budget),
            _with_error(cohort.draws),
            _with_error(cohort.distance),
            percent(cohort.fallbacks),
            percent(cohort.predictability),
        ]
        for cohort in shown
    ]
    columns = dict(zip(headings, zip(*rows, strict=True), strict=True))
    if all(cohort.draws.value == 1 for cohort in cohorts):
        for about_draws in ("Budget", "Draws", "At cap, %"):
            del columns[about_draws]
    output.columns(columns)
    if len(shown) < len(cohorts):
        output.say(f"{len(cohorts) - len(shown):,} cohorts are left out. --json lists them all.")


def _show_designs(forecast: Forecast) -> None:
    headings = ["Design", "Final M", "Guessed, %"]
    if forecast.trials:
        output.say(
            f"{forecast.trials:,} trials each, one at a time through the real {forecast.statistic} "
            f"test, against {forecast.scenario.runs:,} runs:\n"
        )
        headings += ["Level, %", "Power, %", "Extra subjects"]
    rows = []
    for design in forecast.designs:
        # This one keeps each cohort's counts, unlike the rival of the same name.
        name = f"{COMPLETE} by cohort" if design.name == COMPLETE else design.name
        row = [name, _with_error(design.mahalanobis), percent(design.predictability)]
        if forecast.trials:
            row += [percent(design.level), percent(design.power), _subjects(design.saved)]
        rows.append(row)
    output.table(headings, rows)


def _show_scenario(forecast: Forecast) -> None:
    """Say how the outcomes were simulated and tested."""
    scenario = forecast.scenario
    margin = f"margin {forecast.margin:g}, " if forecast.margin else ""
    spread = f"SD {scenario.sd[1]:.4g}, " if scenario.sd else ""
    r2 = scenario.r2 + scenario.strata_r2
    effect = "Largest effect" if scenario.proportions else "Effect"
    output.say(
        f"{effect} {scenario.effect:g}, {spread}R² {r2:.2f}; {scenario.alternative}, "
        f"{margin}alpha {scenario.alpha:g}."
    )
    if forecast.power_of:
        output.say(_wrapped(forecast.power_of))


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 96, break_on_hyphens=False)


def _with_error(estimate: Estimate) -> str:
    if estimate.value >= 100:
        return f"{estimate.value:,.0f} ({estimate.error:,.0f})"
    error = estimate.error if estimate.error > 1e-9 * estimate.value else 0  # The rest is rounding.
    digits = 1 if error < 1 else 2
    return f"{estimate.value:.3g} ({error:.{digits}g})"


def _subjects(estimate: Estimate | None) -> str | None:
    if not estimate:
        return None
    return f"{round(estimate.value):,} ({estimate.error:,.1f})"
