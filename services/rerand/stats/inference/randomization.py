"""The randomization test."""

import math
import warnings
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from rerand.stats.design import Alternative, Statistic
from rerand.stats.design.statistics import STATISTICS, statistics_for, weights_refusal
from rerand.stats.inference.measure import pvalue_for, tails
from rerand.stats.inference.result import RandomizationResult, check_choice
from rerand.stats.inference.sample import checked_sample
from rerand.stats.inference.statistics import COMPUTATIONS
from rerand.stats.replay.reference import Reference

_LOG_RANK_DOES_NOT_ADJUST = (
    "The log-rank statistic, its p-value and its hazard ratio use neither covariates nor strata. "
    "Covariates only let its large-sample interval allow for the balance. "
    "To adjust for covariates or to stratify, use statistic='adjusted-log-rank'"
)


def randomization_test(
    y: ArrayLike,
    assignment: ArrayLike,
    reference: ArrayLike | Reference,
    *,
    statistic: Statistic = "studentized",
    alternative: Alternative = "two-sided",
    null: float = 0.0,
    covariates: ArrayLike | None = None,
    events: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    pairs: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> RandomizationResult:
    """Test "no effect in anyone" against runs of the very procedure that allocated the trial.

    Parameters
    ----------
    y : array_like of shape (N,)
        One outcome for each subject: a number, 0 or 1, or a time. NaN or None where missing.
    assignment : array_like of shape (N,)
        The real trial: 1 for the first arm, and 0 for the second.
    reference : array_like of shape (B, N)
        The other runs, one to a row, such as ``simulate(...).assignments[1:]``.
    statistic : str, default 'studentized'
        Unadjusted: 'studentized', 'difference', 'rank' or 'log-rank'. Adjusted for `covariates`:
        'ancova', 'shrunk-ancova', 'adjusted', 'logistic', 'adjusted-log-rank' or 'cox'.
        docs/analysis.md defines each.
    alternative : {'two-sided', 'greater', 'less'}, default 'two-sided'
        'greater' means larger outcomes, or a higher hazard, in the first arm.
    null : float, default 0
        The additive effect to test, as for non-inferiority.
    covariates : array_like of shape (N, p), optional
        What an adjusting statistic adjusts for. With any other, the large-sample intervals use
        them to allow for the balance. A missing value stands at the mean.
    events : array_like of shape (N,), optional
        For a time to event: 1 for an event, and 0 if censored.
    strata : array_like of shape (N,), optional
        Each subject's stratum. 'studentized' then compares within strata, as do the adjusting
        statistics other than 'adjusted'.
    pairs : array_like of shape (N,), optional
        A label that each subject shares with their partner, such as `Runs.groups`. 'studentized'
        is then the paired t.
    weights : array_like of shape (N,), optional
        How much each subject, such as a cluster, counts in 'studentized' and 'difference'.

    Returns
    -------
    RandomizationResult
        The statistic, its p-value and its null distribution, with estimates and intervals.

    Raises
    ------
    ValueError
        If the shapes disagree, an arm of the real trial has no outcome, or the statistic lacks
        what it needs.

    Warns
    -----
    UserWarning
        If 'log-rank' is given `covariates` or `strata`, which its test does not use.

    See Also
    --------
    simulate : Makes the reference set.
    step_down : Adjusts the p-values of several outcomes.

    Notes
    -----
    With T_0 as the statistic in the real trial and T_b as that in run b, the p-value for
    'greater' is::

        p = (1 + #{b : T_b ≥ T_0}) / (1 + B)

    Ties count as extreme. The two-sided value is twice the smaller tail, and at most 1.

    The test is exact only if the runs come from the procedure that allocated the trial. Shuffled
    labels ignore the balance of rerandomization [1]_, and make the test conservative. Studentizing
    protects the level in large samples when only the average effect is zero [2]_, though with
    unequal arms 'adjusted' is safer.

    References
    ----------
    .. [1] Zhou, Ernst, Morgan, Rubin and Zhang (2018). Sequential rerandomization. Biometrika.
    .. [2] Hauser and Olivares (2025). A primer on power and sample size calculations for
           randomization inference with experimental data.

    Examples
    --------
    Allocate two cohorts 200 times. Run 0 is the real trial, and the others are the reference set.

    >>> import numpy as np
    >>> from rerand.stats import Design, randomization_test, simulate
    >>> design = Design(
    ...     name="example",
    ...     edition=2,
    ...     arms=[{"name": "drug"}, {"name": "placebo"}],
    ...     planned_cohorts=[20, 20],
    ...     covariates=[{"name": "age", "type": "continuous"}],
    ... )
    >>> random = np.random.default_rng(1)
    >>> age = random.normal(60, 10, size=40)
    >>> runs = simulate(design, [{"age": age[:20]}, {"age": age[20:]}], runs=200).assignments

    The drug lowers a synthetic blood pressure by 8. No other run is as extreme as the real one.

    >>> pressure = 100 + age / 2 + random.normal(0, 3, size=40) - 8 * runs[0]
    >>> result = randomization_test(pressure, runs[0], runs[1:])
    >>> result.pvalue
    0.01
    >>> low, high = result.confidence_interval()
    >>> low < -8 < high < 0
    True
    """
    check_choice("statistic", statistic, tuple(STATISTICS))
    check_choice("alternative", alternative, get_args(Alternative))
    is_time_to_event = statistic in statistics_for("time-to-event")
    if not math.isfinite(null):
        raise ValueError("null must be a finite number")
    if null and statistic not in statistics_for("continuous"):
        raise ValueError(f"null must be a finite number, and 0 for the {statistic} statistic")
    if events is not None and not is_time_to_event:
        raise ValueError("Only the log-rank, adjusted-log-rank and cox statistics take events")
    if weights is not None and not STATISTICS[statistic].takes_weights:
        raise ValueError(weights_refusal())
    if statistic == "log-rank" and (covariates is not None or strata is not None):
        warnings.warn(_LOG_RANK_DOES_NOT_ADJUST, stacklevel=2)
    return run_test(
        y,
        assignment,
        reference,
        statistic=statistic,
        alternative=alternative,
        null=null,
        covariates=covariates,
        events=events,
        strata=strata,
        pairs=pairs,
        weights=weights,
    )


def run_test(
    y: ArrayLike,
    assignment: ArrayLike,
    reference: ArrayLike | Reference,
    *,
    statistic: Statistic,
    alternative: Alternative,
    null: float = 0.0,
    **columns: Any,
) -> RandomizationResult:
    """`randomization_test` for options that a design has checked. It gives no warning."""
    sample = checked_sample(y, assignment, reference, **columns)
    measure = COMPUTATIONS[statistic].measure(sample)
    values = measure.values(np.array([float(null)]))[:, 0]
    greater, less = tails(values, measure.unit)
    return RandomizationResult(
        statistic=float(values[0]),
        pvalue=float(pvalue_for(alternative, greater, less)),
        null_distribution=values[1:],
        alternative=alternative,
        null=null,
        sample=sample,
        measure=measure,
        adjusts_intervals=COMPUTATIONS[statistic].adjusts_intervals,
    )
