"""What the bulk tests of many arms are given, and what they answer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand.stats import bit_planes
from rerand.stats.arrays import Arms, Floats
from rerand.stats.planning.forecasting.bulk.trials import Baseline
from rerand.stats.replay.reference import Reference


@dataclass(frozen=True)
class ArmTables:
    alike: Floats
    """(trials, runs): the statistic for all the arms. Large values are extreme."""
    contrasts: Floats
    """(contrasts, trials, runs)"""


@dataclass(frozen=True)
class ManyArmTrials:
    """Trials on the same subjects. Trial i has the arms of run i."""

    y: Floats
    """(trials, subjects)"""
    events: Floats | None
    arms: Arms
    """(runs, subjects)"""
    baseline: Baseline
    weights: Floats
    """(contrasts, arms)"""
    nulls: Floats
    """Each contrast's value under its null hypothesis: a difference, or a log hazard ratio."""

    @property
    def arm_count(self) -> int:
        return int(self.weights.shape[1])

    @cached_property
    def are_of_events(self) -> bool:
        """Whether the outcome is binary or a time to event."""
        return self.events is not None or bool(((self.y == 0) | (self.y == 1)).all())

    @cached_property
    def in_arms(self) -> Floats:
        """(runs, arms, subjects): 1 for each member of an arm."""
        indices = np.arange(self.arm_count, dtype=np.int8)[:, None]
        return np.equal(self.arms[:, None], indices).astype(np.float64)

    @cached_property
    def sizes(self) -> Floats:
        """(trials, arms)"""
        sizes: Floats = self.in_arms[: len(self.y)].sum(axis=2)
        return sizes

    @cached_property
    def reference(self) -> Reference:
        """The runs, as the real test takes them."""
        runs, subjects = self.arms.shape
        packed = bit_planes.pack_arms(self.arms, self.arm_count)
        return Reference(subjects, packed, np.zeros(runs), np.zeros(runs, np.int64), self.arm_count)

    def zeros(self) -> ArmTables:
        """The tables of trials that cannot be tested."""
        shape = (len(self.y), len(self.arms))
        return ArmTables(np.zeros(shape), np.zeros((len(self.weights), *shape)))
