"""What emergency unblindings add up to. The service and `rerand verify` judge them alike."""

import math
from collections.abc import Collection, Mapping
from fractions import Fraction

from rerand.stats.arms import FIRST_ARM

MANY = 5
MANY_SHARE = Fraction(1, 20)


def is_many(unblinded: int, enrolled: int) -> bool:
    """Whether a member who has seen this many arms can no longer be called blind."""
    return unblinded >= MANY and unblinded >= MANY_SHARE * enrolled


def given_away(
    arms: Mapping[str, int], known: Collection[str], share: Fraction
) -> tuple[list[str], list[str]]:
    """The subjects of one group whose arms follow from the known ones and the group's counts.

    `arms` has each subject's arm by their id, and `share` is the first arm's. Two lists are
    returned. The first holds whatever the known arms are, so anyone may see it. The second depends
    on them: that two of four give away the rest shows that those two share an arm.
    """
    hidden = [subject for subject in arms if subject not in known]
    exact_count = share * len(arms)
    first_arm_counts = {math.floor(exact_count), math.ceil(exact_count)}

    whatever_the_arms = []
    if len(hidden) == 1 and len(first_arm_counts) == 1:
        whatever_the_arms = hidden

    known_in_first_arm = sum(arms[subject] == FIRST_ARM for subject in known)
    remainders = {count - known_in_first_arm for count in first_arm_counts}
    hidden_in_first_arm = {count for count in remainders if 0 <= count <= len(hidden)}
    given_the_arms = []
    if hidden_in_first_arm in ({0}, {len(hidden)}):
        given_the_arms = hidden

    return whatever_the_arms, given_the_arms
