"""How often an arm can be guessed by someone who knows the past and the new cohort's covariates.

The guesser continues the trial many times from its true past, and names for each subject the arm
that most of those runs gave. Each run is in turn the real one, guessed from the others.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from rerand.stats.allocation.algorithms import newest_algorithm
from rerand.stats.allocation.coding import CodedCohort, Columns, code_columns
from rerand.stats.arrays import Floats
from rerand.stats.design import Design
from rerand.stats.replay.engine import Engine

HISTORIES = 3
"""The independent pasts in one batch of a forecast."""
CONTINUATIONS = 200
"""The runs that continue each past. It is even, so that all but one of them never tie."""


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
    If that leaves subject i the chance π_i of the first arm, the best share of right guesses in a
    cohort of n is::

        (max(π_1, 1 − π_1) + … + max(π_n, 1 − π_n)) / n

    Here 200 runs continue each history, and each is in turn guessed from the majority of the
    other 199. Always naming the larger arm scores its share, which is ½ at 1:1. Sequential
    rerandomization [1]_ can score more, since each cohort offsets the imbalance before it.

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
        assignments = engine.advance(engine.stages.next(cohort)).assignments
        in_first_arm = assignments.reshape(histories, CONTINUATIONS, -1).sum(axis=1)
        majority = np.maximum(in_first_arm, CONTINUATIONS - in_first_arm)
        # At an even split, whichever run is the real one leaves its own arm in the minority.
        guessed_right = np.where(2 * majority > CONTINUATIONS, majority, 0)
        by_cohort.append(guessed_right.mean(axis=1) / CONTINUATIONS)
        engine.share_histories(CONTINUATIONS)
    return np.column_stack(by_cohort)
