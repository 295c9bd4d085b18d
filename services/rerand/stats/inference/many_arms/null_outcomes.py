"""The outcomes that the subjects would have had in any arm, if a contrast had a given value.

A replay needs them, since it moves subjects between arms. So each arm's estimated effect is taken
off its subjects' outcomes. Only the part that the contrast measures is left in, since that is what
the test is of. For a pair, each other arm is thus moved to the mean of the two.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats
from rerand.stats.inference.many_arms.sample import ArmSample


@dataclass(frozen=True)
class NullOutcomes:
    """If the contrast is δ, they are z − δ·r, on the scale of `sample.scaled`."""

    weights: Floats
    """The contrast's, one for each arm."""
    z: Floats
    r: Floats

    @property
    def involved(self) -> NDArray[np.bool_]:
        """Which arms have a weight."""
        return np.not_equal(self.weights, 0)

    @property
    def responses(self) -> Floats:
        return np.stack([self.z, self.r])

    def members(self, in_arms: Floats) -> Floats:
        """(runs, subjects): 1 for each subject whom a run puts in an arm that has a weight."""
        members: Floats = self.involved.astype(np.float64) @ in_arms
        return members


def null_outcomes(sample: ArmSample, effects: Floats, weights: Floats) -> NullOutcomes:
    """From each arm's estimated effect on the scaled outcome, against any common origin."""
    change = change_per_unit(sample, weights)
    under_null = effects - change * (weights @ effects)
    z = sample.scaled - under_null[sample.arms]
    return NullOutcomes(weights, z - z.mean(), change[sample.arms])


def change_per_unit(sample: ArmSample, weights: Floats) -> Floats:
    """The change in the arms' effects that adds 1 to a contrast, and moves the outcomes least."""
    per_subject = weights / np.maximum(sample.arm_sizes, 1)
    change: Floats = per_subject / (weights @ per_subject)
    return change
