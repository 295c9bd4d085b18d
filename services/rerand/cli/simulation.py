"""`rerand simulate`."""

import sys
import textwrap
import time
from collections.abc import Callable, Mapping
from typing import Any

from threadpoolctl import threadpool_limits

from rerand.cli import output
from rerand.stats.design import Design
from rerand.stats.planning.forecasting import Estimate, Forecast, forecast
from rerand.stats.planning.sizing.pilot import Pilot

_QUIET_SECONDS = 5
"""Between lines of progress, where there is no terminal to rewrite one in."""
_LISTED = 20


def run(
    design: Design,
    pilot: Pilot | None,
    others: Mapping[str, Design],
    threads: int,
    given: Mapping[str, Any],
) -> Forecast:
    with threadpool_limits(1):
        return forecast(design, pilot, others=others, threads=threads, progress=_meter(), **given)


def show(found: Forecast) -> None:
    scenario, cohorts = found.scenario, found.designs[0].cohorts
    output.say(
        f"{found.subjects:,} subjects (covariates: {found.covariates_from}), in "
        f"{scenario.batches} batches of {scenario.runs:,} runs. Standard errors are in brackets.\n"
    )
    shown = (
        cohorts if len(cohorts) <= _LISTED else cohorts[: _LISTED // 2] + cohorts[-_LISTED // 2 :]
    )
    output.table(
        ["Cohort", "Subjects", "Budget", "Draws", "Imbalance", "At cap, %", "Guessed, %"],
        [
            [
                *(c.number, c.size, round(c.budget), _plain(c.draws), _plain(c.distance)),
                *(_percent(c.fallbacks), _percent(c.predictability)),
            ]
            for c in shown
        ],
    )
    if len(shown) < len(cohorts):
        output.say(f"{len(cohorts) - len(shown):,} cohorts are left out. --json lists them all.")
    output.say()
    headers = ["Design", "Final M", "Guessed, %", "Level, %", "Power, %", "Extra subjects"]
    rows = [
        [
            *(d.name, _plain(d.mahalanobis), _percent(d.predictability)),
            *(_percent(d.level), _percent(d.power), _saved(d.saved)),
        ]
        for d in found.designs
    ]
    width = len(headers) if found.trials else 3
    output.table(headers[:width], [row[:width] for row in rows])
    output.say(f"\nA guesser who knows nothing is right {found.blind_guess:.0%} of the time.")
    if found.trials:
        margin = f"margin {found.margin:g}, " if found.margin else ""
        spread = f"SD {scenario.sd[1]:.4g}, " if scenario.sd else ""
        output.say(
            f"{found.trials:,} trials: effect {scenario.effect:g}, {spread}R² "
            f"{scenario.r2 + scenario.strata_r2:.2f}; {found.statistic}, {scenario.alternative}, "
            f"{margin}alpha {scenario.alpha:g}."
        )
        if len(rows) > 1:
            output.say("Extra subjects: how many more that design needs for the planned power.")
        if found.comparison:
            output.say(textwrap.fill(found.comparison, 96))
    else:
        output.say("Give --effect to simulate outcomes, and so level and power.")
    if pairs := found.designs[0].pair_correlation:
        output.say(f"Outcomes correlate by {_plain(pairs)} within pairs.")
    output.warn(found.warnings)


def _meter() -> Callable[[int, int], None]:
    started = last = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal last
        now = time.monotonic()
        left = (now - started) * (total / done - 1)
        line = f"Simulating: {done / total:.0%}, about {left:,.0f} s left"
        if sys.stderr.isatty():
            print(f"\r{line if done < total else '':<60}\r", end="", file=sys.stderr, flush=True)
        elif now - last >= _QUIET_SECONDS:
            last = now
            output.note(line)

    return report


def _plain(found: Estimate) -> str:
    if found.value >= 100:
        return f"{found.value:,.0f} ({found.error:,.0f})"
    return f"{found.value:.3g} ({found.error:.{1 if found.error < 1 else 2}g})"


def _percent(found: Estimate | None) -> str | None:
    return f"{100 * found.value:.1f} ({100 * found.error:.1f})" if found else None


def _saved(found: Estimate | None) -> str | None:
    return f"{round(found.value):,} ({found.error:,.1f})" if found else None
