"""Shows the progress and the result of `rerand simulate`."""

import sys
import textwrap
import time
from collections.abc import Callable

from rerand.cli import output
from rerand.stats.planning.forecasting import Estimate, Forecast

_QUIET_SECONDS = 5
"""The time between lines of progress, where there is no terminal in which to rewrite one."""
_LISTED = 20


def show_forecast(forecast: Forecast) -> None:
    scenario = forecast.scenario
    output.say(
        f"{forecast.subjects:,} subjects (covariates: {forecast.covariates_from}), in "
        f"{scenario.batches} batches of {scenario.runs:,} runs. Standard errors are in brackets.\n"
    )
    _show_cohorts(forecast)
    output.say()
    _show_designs(forecast)
    output.say(f"\nA guesser who knows nothing is right {forecast.blind_guess:.0%} of the time.")
    if forecast.trials:
        _show_scenario(forecast)
    else:
        output.say("Give --effect to simulate outcomes, and so level and power.")
    if correlation := forecast.designs[0].pair_correlation:
        output.say(f"Outcomes correlate by {_with_error(correlation)} within pairs.")
    output.warn(forecast.warnings)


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
            _percent(cohort.fallbacks),
            _percent(cohort.predictability),
        ]
        for cohort in shown
    ]
    output.table(headings, rows)
    if len(shown) < len(cohorts):
        output.say(f"{len(cohorts) - len(shown):,} cohorts are left out. --json lists them all.")


def _show_designs(forecast: Forecast) -> None:
    headings = ["Design", "Final M", "Guessed, %"]
    if forecast.trials:
        headings += ["Level, %", "Power, %", "Extra subjects"]
    rows = []
    for design in forecast.designs:
        row = [design.name, _with_error(design.mahalanobis), _percent(design.predictability)]
        if forecast.trials:
            row += [_percent(design.level), _percent(design.power), _subjects(design.saved)]
        rows.append(row)
    output.table(headings, rows)


def _show_scenario(forecast: Forecast) -> None:
    """Say how the outcomes were simulated and tested."""
    scenario = forecast.scenario
    margin = f"margin {forecast.margin:g}, " if forecast.margin else ""
    spread = f"SD {scenario.sd[1]:.4g}, " if scenario.sd else ""
    r2 = scenario.r2 + scenario.strata_r2
    output.say(
        f"{forecast.trials:,} trials: effect {scenario.effect:g}, {spread}R² {r2:.2f}; "
        f"{forecast.statistic}, {scenario.alternative}, {margin}alpha {scenario.alpha:g}."
    )
    if len(forecast.designs) > 1:
        output.say("Extra subjects: how many more that design needs for the planned power.")
    if forecast.comparison:
        output.say(textwrap.fill(forecast.comparison, 96))


def _with_error(estimate: Estimate) -> str:
    if estimate.value >= 100:
        return f"{estimate.value:,.0f} ({estimate.error:,.0f})"
    digits = 1 if estimate.error < 1 else 2
    return f"{estimate.value:.3g} ({estimate.error:.{digits}g})"


def _percent(estimate: Estimate | None) -> str | None:
    if not estimate:
        return None
    return f"{100 * estimate.value:.1f} ({100 * estimate.error:.1f})"


def _subjects(estimate: Estimate | None) -> str | None:
    if not estimate:
        return None
    return f"{round(estimate.value):,} ({estimate.error:,.1f})"
