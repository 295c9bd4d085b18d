"""How often an arm can be guessed by someone who knows the past and the new cohort's covariates.

The guesser continues the trial many times from its true past, and names for each subject the arm
that most of those runs gave. Each run is in turn the real one, guessed from the others.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from rerand.stats.allocation.algorithms import newest_algorithm
from rerand.stats.allocation.coding import CodedCohort, Columns, code_columns
from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import Design
from rerand.stats.replay.engine import Engine

HISTORIES = 3
"""The independent pasts in one batch of a forecast."""
CONTINUATIONS = 200
"""The runs that continue each past. It is even, so that two arms never tie in all but one."""


def predictability(
    design: Design, cohorts: Iterable[Columns], *, histories: int = 30, seed: bytes = bytes(32)
) -> Floats:
    """Measure how often someone who knows the past arms can guess the next cohort's.

    Parameters
    ----------
    design : Design
        The trial's design.
    cohorts : iterable of mappings or DataFrames
        For each cohort, its covariates by column name, as for `simulate`.
    histories : int, default 30
        How many independent trials to follow.
    seed : bytes, optional
        32 bytes. The same seed gives the same result.

    Returns
    -------
    ndarray of shape (histories, K)
        The share of right guesses in each history and cohort. Rows are independent, so their
        spread gives the standard error.

    Raises
    ------
    ValueError
        If there is no history or no cohort, or a cohort does not fit the design.

    Notes
    -----
    The guesser knows the design, the past arms and the new cohort's covariates, but not the seed.
    If that leaves subject i the chance π_i of their likeliest arm, the best share of right guesses
    in a cohort of n is::

        (π_1 + … + π_n) / n

    Here 200 runs continue each history, and each is in turn guessed from the commonest arm in the
    other 199. Always naming the largest arm scores its share, which is ½ at 1:1 and ⅓ at 1:1:1.
    Sequential rerandomization [1]_ can score more, since each cohort offsets the imbalance before
    it.

    References
    ----------
    .. [1] Zhou, Ernst, Morgan, Rubin and Zhang (2018). Sequential rerandomization. Biometrika.

    Examples
    --------
    Subjects who come one at a time are easy to guess, since the arms' counts must stay close.

    >>> from rerand.stats import Design, predictability
    >>> design = Design(
    ...     name="example",
    ...     edition=2,
    ...     arms=[{"name": "drug"}, {"name": "placebo"}],
    ...     planned_cohorts=[1, 1, 1, 1],
    ...     covariates=[{"name": "age", "type": "continuous"}],
    ... )
    >>> cohorts = [{"age": [age]} for age in (61, 48, 55, 70)]
    >>> right = predictability(design, cohorts)
    >>> right.shape
    (30, 4)
    >>> first, second = right.mean(axis=0)[:2].tolist()
    >>> round(first, 1), 0.7 < second < 0.8
    (0.5, True)
    """
    coded = [
        CodedCohort(design, code_columns(design, cohort, number))
        for number, cohort in enumerate(cohorts, 1)
    ]
    if histories < 1 or not coded:
        raise ValueError("There must be at least one history and one cohort")
    return right_guesses(coded, seed, histories)


def right_guesses(
    cohorts: Sequence[CodedCohort], seed: bytes, histories: int = HISTORIES
) -> Floats:
    """The same as `predictability`, on cohorts that are already coded."""
    engine = Engine(seed, range(histories * CONTINUATIONS), algorithm=newest_algorithm())
    by_cohort = []
    for cohort in cohorts:
        arms = engine.advance(engine.stages.next(cohort)).arms
        by_history = arms.reshape(histories, CONTINUATIONS, -1)
        counts = [(by_history == arm).sum(axis=1) for arm in range(len(cohort.design.arms))]
        by_cohort.append(_runs_guessed(np.array(counts)).mean(axis=1) / CONTINUATIONS)
        engine.share_histories(CONTINUATIONS)
    return np.column_stack(by_cohort)


def _runs_guessed(counts: Ints) -> Floats:
    """How many runs are guessed from the others, given how many gave each arm (the first axis).

    A run's own arm has one vote fewer among the others. So only a sole leader can be named, and it
    then ties with any arm that is one behind. A tie is broken at random.
    """
    most = counts.max(axis=0)
    has_one_leader = (counts == most).sum(axis=0) == 1
    just_behind = (counts == most - 1).sum(axis=0)
    guessed: Floats = has_one_leader * most / (1 + just_behind)
    return guessed
