"""`compare_arms`, the library's test for any number of arms."""

import operator
from collections.abc import Sequence

from numpy.typing import ArrayLike

from rerand.stats.design import Alternative, Statistic
from rerand.stats.inference.many_arms.comparison import fit_arms
from rerand.stats.inference.many_arms.results import AlikeResult, ContrastResult
from rerand.stats.replay.reference import Reference


def compare_arms(
    y: ArrayLike,
    arms: ArrayLike,
    reference: ArrayLike | Reference,
    *,
    statistic: Statistic = "studentized",
    pair: Sequence[int] | None = None,
    contrast: ArrayLike | None = None,
    alternative: Alternative = "two-sided",
    null: float = 0.0,
    covariates: ArrayLike | None = None,
    events: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> AlikeResult | ContrastResult:
    """Test that all arms are alike, or test one contrast, against runs of the trial's procedure.

    Parameters
    ----------
    y : array_like of shape (N,)
        One outcome for each subject: a number, 0 or 1, or a time. NaN or None where missing.
    arms : array_like of shape (N,)
        The real trial: each subject's arm, as its index from 0. There may be 2 to 8 arms.
    reference : array_like of shape (B, N)
        The other runs, one to a row, such as ``simulate(...).arms[1:]``.
    statistic : str, default 'studentized'
        Any that `randomization_test` takes. docs/comparing.md defines each for many arms.
    pair : (int, int), optional
        Test the first of these arms against the second.
    contrast : array_like of shape (J,), optional
        Test this weighted sum of the arms' effects. The weights add up to 0.
    alternative : {'two-sided', 'greater', 'less'}, default 'two-sided'
        For a pair or a contrast. 'greater' means larger outcomes, or a higher hazard, in the
        pair's first arm, or in the arms of positive weight.
    null : float, default 0
        For a pair or a contrast: the additive effect to test, as for non-inferiority.
    covariates : array_like of shape (N, p), optional
        What an adjusting statistic adjusts for. A missing value stands at the mean.
    events : array_like of shape (N,), optional
        For a time to event: 1 for an event, and 0 if censored.
    strata : array_like of shape (N,), optional
        Each subject's stratum. 'studentized' then compares within strata, as do the adjusting
        statistics other than 'adjusted'.
    weights : array_like of shape (N,), optional
        How much each subject, such as a cluster, counts in 'studentized' and 'difference'.

    Returns
    -------
    AlikeResult or ContrastResult
        Both have `statistic`, `pvalue`, `null_distribution`, `missing`, `monte_carlo_error` and
        `exact`, which is False for a large-sample test. A pair or a contrast has its `estimate`
        and a `confidence_interval` that agrees with the p-value. With neither, `estimate` has
        each other arm's effect against the last.

    Raises
    ------
    ValueError
        If the shapes disagree, an arm that is compared has no outcome, or the statistic lacks
        what it needs.

    See Also
    --------
    randomization_test : The test for two arms, which are given as 1 and 0.
    step_down : Adjusts the p-values of several contrasts.

    Notes
    -----
    The test that all arms are alike is exact. For 'ancova', its statistic is the arms' F.

    A replay moves subjects between all the arms, so an active third arm would distort the test of
    a pair. Each other arm's estimated effect is therefore first taken off its subjects' outcomes.
    For a contrast, those are the arms' effects as estimated under its null hypothesis. Since they
    are estimates, the test holds its level in large samples, and is exact only with two arms.

    References
    ----------
    .. [1] The manual's page on comparing many arms, docs/comparing.md.

    Examples
    --------
    Allocate 60 subjects to three arms 1,000 times. Run 0 is the real trial. In this synthetic
    outcome, arm 0 adds 2 and arm 1 does nothing.

    >>> import numpy as np
    >>> from rerand.stats import compare_arms, step_down
    >>> random = np.random.default_rng(1)
    >>> runs = random.permuted(np.tile(np.arange(60) % 3, (1000, 1)), axis=1)
    >>> x = random.normal(size=60)
    >>> y = x + random.normal(size=60) + 2 * (runs[0] == 0)
    >>> options = dict(statistic="ancova", covariates=x)
    >>> alike = compare_arms(y, runs[0], runs[1:], **options)
    >>> alike.pvalue, alike.exact
    (0.001, True)

    Test each arm against the last, and allow for making two tests.

    >>> pairs = [compare_arms(y, runs[0], runs[1:], pair=(arm, 2), **options) for arm in (0, 1)]
    >>> low, high = pairs[0].confidence_interval(0.95)
    >>> low < 2 < high, pairs[0].exact
    (True, False)
    >>> [pvalue < 0.05 for pvalue in step_down(pairs)]
    [True, False]
    """
    if pair is not None and contrast is not None:
        raise ValueError("Give either pair or contrast, and not both")
    is_alike = pair is None and contrast is None
    if is_alike and (null or alternative != "two-sided"):
        raise ValueError("Only a pair or a contrast takes null, or a one-sided alternative")

    comparison = fit_arms(
        y,
        arms,
        reference,
        statistic=statistic,
        covariates=covariates,
        events=events,
        strata=strata,
        weights=weights,
    )
    if pair is not None:
        first, second = _checked_pair(pair, comparison.sample.arm_count)
        contrast = comparison.pair_weights(first, second)
    if contrast is None:
        return comparison.alike()
    return comparison.contrast(contrast, null, alternative)


def _checked_pair(pair: Sequence[int], arm_count: int) -> tuple[int, int]:
    refusal = f"pair must be the indices of two different arms, from 0 to {arm_count - 1}"
    try:
        first, second = map(operator.index, pair)
    except (TypeError, ValueError):
        raise ValueError(refusal) from None
    if first == second or not {first, second} <= set(range(arm_count)):
        raise ValueError(refusal)
    return first, second
