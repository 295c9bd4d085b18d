"""An arm is its index in the design's list of arms.

Code that is for two arms by nature works on an indicator instead, which is 1 for the first arm and
0 for the second, as in the papers. That is the two-arm sampler and thresholds, the methods that
pair or swap, the two-arm statistics and format 1. An array of indicators is called an assignment.
`bit_planes` packs arms of any number.
"""

import numpy as np

from rerand.stats.arrays import Arms

FIRST_ARM = 0
SECOND_ARM = 1


def as_assignment(arms: Arms) -> Arms:
    """From the indices of two arms to the indicator of the first."""
    return np.equal(arms, FIRST_ARM).astype(np.int8)


def as_arms(assignment: Arms) -> Arms:
    """From the indicator of the first of two arms to their indices."""
    in_second_arm = np.equal(assignment, 0)
    return in_second_arm.astype(np.int8)
