"""A whole study, in this process."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from rerand.stats.allocation.coding import Columns
from rerand.stats.design import Design
from rerand.stats.planning.forecasting.batch import run_part
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.scenario import Study
from rerand.stats.planning.forecasting.summary import Forecast, summarize
from rerand.stats.planning.sizing.pilot import Pilot


def forecast(
    design: Design,
    pilot: Pilot | Columns | None = None,
    *,
    others: Mapping[str, Design] | None = None,
    threads: int = 1,
    progress: Callable[[int, int], None] | None = None,
    **scenario: Any,
) -> Forecast:
    """Simulate whole trials: their balance, draws, predictability, level and power.

    Every design meets the same subjects and the same outcomes, and is tested by the planned
    design's statistic against its own reference set. `threads` never changes the result.

    Args:
        design: Any design that the service accepts.
        pilot: Columns of covariates, and perhaps of the outcome, whose spread, R² and slopes
            then stand for those not given. By default the covariates are synthetic.
        others: More designs to compare, by name, with the same covariates and arms.
        threads: How many threads share the batches.
        progress: Called with the parts that are done, and their total.
        **scenario: `effect`; one of `sd`, `risk` and `event_rate`; `r2`; `trials`; `seed`; and
            any other field of `Scenario`. With no effect, only the allocation is simulated.

    Raises:
        ValueError: Naming each parameter that is impossible.
    """
    if pilot is not None and not isinstance(pilot, Pilot):
        pilot = Pilot.of(design, pilot, scenario.get("outcome"))
    study = Study.of(design, pilot, others, **scenario)
    Population(study, 0).check()
    tallies, total, pool = [], len(study.parts), ThreadPoolExecutor(threads)
    try:
        for tally in pool.map(partial(run_part, study), range(total)):
            tallies.append(tally)
            if progress:
                progress(len(tallies), total)
    finally:
        pool.shutdown(cancel_futures=True)
    return summarize(study, tallies)
