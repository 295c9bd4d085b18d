"""Running every part of a study in this process, as the library does."""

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
    """Simulate entire trials, to find their balance, draws, predictability, level and power.

    Parameters
    ----------
    design : Design
        Any design that the service accepts.
    pilot : Pilot, mapping or DataFrame, optional
        Columns of covariates, and perhaps of the outcome, whose spread, R² and slopes then stand
        for those not given. By default the covariates are synthetic.
    others : mapping of str to Design, optional
        More designs to compare, by name. They must have the same covariates and arms.
    threads : int, default 1
        How many threads share the work. It never changes the result.
    progress : callable, optional
        It is called with the number of parts that are done, and their total.
    **scenario
        docs/planning.md and docs/simulating.md list them all. The usual ones are:

        effect : float
            A difference, or else a hazard ratio. With none, only the allocation is simulated.
        sd, risk or event_rate : float
            The outcome, as for `power`.
        r2 : float, default 0
            The share of the outcome's variance that the covariates explain.
        trials : int, default 2000
            How many trials to test under each design.
        batches : int, default 10
            How many sets of subjects share the trials. Each has one reference set.
        runs : int, optional
            The size of each reference set. By default 999, or the design's if that is less.
        compare : bool, default True
            Whether to add `rivals`, and two more entries in `designs`.
        seed : str, default '0'
            Hex digits. The same seed gives the same result.

    Returns
    -------
    Forecast
        Its `designs` has an entry for each design, with the planned one first. An entry has
        `level`, `power`, `distance`, `draws` and `predictability`, each with a `value` and its
        standard `error`. Its `rivals` sets the design beside complete randomization, stratified
        blocks and minimization, each with its best adjusted test, and has a `verdict`. That and
        the `warnings` are in plain words.

    Raises
    ------
    ValueError
        Naming each parameter that is impossible.

    See Also
    --------
    power : Is far quicker, for the designs and sizes that its formula covers.

    Notes
    -----
    Each of `designs` meets the same subjects and the same outcomes, and is tested by the planned
    design's statistic against its own reference set. An outcome is a rising function of::

        λ·prognosis + √(1 − λ²)·noise

    The prognosis is linear in the covariates, and λ is set so that the outcome has the R² that
    was asked for, as (3) of [1]_ defines it. Standard errors come from the spread between batches.

    References
    ----------
    .. [1] Branson, Li and Ding (2024). Power and sample size calculations for rerandomization.

    Examples
    --------
    This is a quick look. Leave `trials`, `batches` and `runs` at their defaults for a real plan.

    >>> from rerand.stats import Design, forecast
    >>> design = Design(
    ...     name="example",
    ...     arms=[{"name": "drug"}, {"name": "placebo"}],
    ...     planned_cohorts=[20, 20],
    ...     covariates=[{"name": "age", "type": "continuous"}],
    ... )
    >>> result = forecast(design, effect=0.6, sd=1, r2=0.7, trials=200, batches=2, runs=199)
    >>> [each.name for each in result.designs]
    ['As planned', 'Complete randomization', 'One-time rerandomization']
    >>> planned, complete, _ = result.designs
    >>> planned.power.value > 0.75 > complete.power.value
    True

    That overstates the gain, since a trial without balance would adjust for age. The rivals do.

    >>> [each.name for each in result.rivals.designs]
    ['As planned', 'Complete randomization', 'Stratified blocks', 'Minimization']
    >>> result.rivals.named("Complete randomization").power.value > 0.85
    True
    """
    if pilot is not None and not isinstance(pilot, Pilot):
        pilot = Pilot.of(design, pilot, scenario.get("outcome"))
    study = Study.of(design, pilot, others, **scenario)
    Population(study, 0).check()

    tallies = []
    total = len(study.parts)
    pool = ThreadPoolExecutor(threads)
    try:
        for tally in pool.map(partial(run_part, study), range(total)):
            tallies.append(tally)
            if progress:
                progress(len(tallies), total)
    finally:
        # An interrupted forecast must not wait for the parts that have yet to start.
        pool.shutdown(cancel_futures=True)
    return summarize(study, tallies)
