"""How well someone who knows the covariates, the design and one arm can guess the other arms.

They can run the library, though not with the trial's seed. For each other subject, they name the
arm that most runs gave, among the runs that agree with the arm that they know.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.arrays import Arms, Floats
from rerand.stats.planning.public_runs import public_runs

NEIGHBOURS = 3
"""A subject who comes alone is compared with this many subjects before them."""

_CERTAIN = 0.99
_ALREADY_LIKELY = 0.9
"""An arm that is likelier than this from the start is not given away by another."""


@dataclass(frozen=True)
class Disclosure:
    guessed: float
    """The share of the other arms that are guessed right, averaged over whose arm is known."""
    at_worst: float
    """That share, for the subject whose arm gives most away."""
    paired: float
    """The share of subjects whose arm makes some other one certain."""


def disclosure(cohorts: Sequence[CodedCohort], budgets: Sequence[int]) -> Disclosure | None:
    """What one arm of the last of these cohorts discloses, or None if that is too costly."""
    arms = public_runs(cohorts, budgets)
    if arms is None:
        return None
    return of_runs(arms, len(cohorts[-1]))


def of_runs(arms: Arms, size: int) -> Disclosure:
    """The disclosure in these runs. Each is a row of arms, whose last `size` are the cohort's."""
    if size == 1:
        return _of_single_arrival(arms[:, -1 - NEIGHBOURS :])
    in_arm = _indicators(arms[:, -size:])
    right = _chances_of_right_guess(in_arm)
    others = ~np.eye(size, dtype=bool)
    was_uncertain = in_arm.mean(axis=1).max(axis=0) <= _ALREADY_LIKELY
    given_away = others & was_uncertain & (right >= _CERTAIN)
    by_known_subject = right.mean(axis=1, where=others)
    return Disclosure(
        guessed=float(by_known_subject.mean()),
        at_worst=float(by_known_subject.max()),
        paired=float(given_away.any(axis=1).mean()),
    )


def _of_single_arrival(arms: Arms) -> Disclosure:
    """The last column is the subject, and the others are those just before."""
    if arms.shape[1] <= NEIGHBOURS:
        # So early in a trial, only the count rule links them, at odds of 3 to 1.
        return Disclosure(guessed=0, at_worst=0, paired=0)
    guessed = float(_chances_of_right_guess(_indicators(arms))[-1, :-1].mean())
    return Disclosure(guessed=guessed, at_worst=guessed, paired=0)


def _indicators(arms: Arms) -> Floats:
    """(arms, runs, subjects). The last arm comes first, so that a tied guess names it."""
    last_first = np.arange(arms.max(), -1, -1)
    in_arm: Floats = np.equal(arms, last_first[:, None, None]).astype(np.float64)
    return in_arm


def _chances_of_right_guess(in_arm: Floats) -> Floats:
    """A row for the subject whose arm is known, and a column for the one who is guessed.

    Guesses are learnt on half of the runs and scored on the other half. Scored on the same runs,
    chance patterns would pass for knowledge.
    """
    _, runs, subjects = in_arm.shape
    first_half, second_half = (_joint_counts(half) for half in np.array_split(in_arm, 2, axis=1))
    right = np.zeros((subjects, subjects))
    for learnt, scored in ((first_half, second_half), (second_half, first_half)):
        guesses = learnt.argmax(axis=1, keepdims=True)
        right += np.take_along_axis(scored, guesses, axis=1).sum(axis=(0, 1))
    shares: Floats = right / runs
    return shares


def _joint_counts(in_arm: Floats) -> Floats:
    """At [a, b, i, j], the runs in which subject i has the indicator a and subject j has b."""
    counts: Floats = in_arm.mT[:, None] @ in_arm
    return counts
