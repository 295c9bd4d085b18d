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

HISTORIES, CONTINUATIONS = 3, 200
"""For one batch. The second is even, so that the other runs never tie."""


def predictability(
    design: Design, cohorts: Iterable[Columns], *, histories: int = 30, seed: bytes = bytes(32)
) -> Floats:
    """The share of right guesses, with a row for each history and a column for each cohort.

    Rows are independent, so their spread gives the standard error. Always naming the larger arm
    scores its share, which is ½ at 1:1. `cohorts` are as for `simulate`.
    """
    coded = [CodedCohort(design, code_columns(design, c, k)) for k, c in enumerate(cohorts, 1)]
    if histories < 1 or not coded:
        raise ValueError("There must be at least one history and one cohort")
    return right_guesses(coded, seed, histories)


def right_guesses(
    cohorts: Sequence[CodedCohort], seed: bytes, histories: int = HISTORIES
) -> Floats:
    engine, found = Engine(seed, range(histories * CONTINUATIONS), algorithm=newest_algorithm()), []
    for cohort in cohorts:
        arms = engine.advance(engine.stages.next(cohort)).assignments
        firsts = arms.reshape(histories, CONTINUATIONS, -1).sum(axis=1)
        larger = np.maximum(firsts, CONTINUATIONS - firsts)
        # At an even split, whichever run is the real one leaves its own arm in the minority.
        found.append((larger * (2 * larger > CONTINUATIONS)).mean(axis=1) / CONTINUATIONS)
        engine.share_histories(CONTINUATIONS)
    return np.column_stack(found)
