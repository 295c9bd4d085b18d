"""What the test needs from a statistic of many arms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from rerand.stats.arrays import Floats
from rerand.stats.inference.measure import Measure
from rerand.stats.inference.scores import ExactTest, ScoredEffect


@dataclass(frozen=True)
class AlikeMeasure:
    """How far apart the arms are, in the real trial and then in each run."""

    values: Floats
    """Larger is farther apart. None is NaN, even if a run leaves an arm empty."""
    unit: float = 1.0
    """The statistic's scale, for judging ties."""


class ArmModel(Protocol):
    """A statistic, applied to one `ArmSample`.

    Making one reads no run, and raises ValueError if the sample will not do.
    """

    def alike(self) -> AlikeMeasure:
        """It must not use the real trial's arms, except as the first run. That makes it exact."""

    def contrasts(self, contrasts: Sequence[Floats]) -> Sequence[Measure]:
        """A measure for each contrast, from one pass over the runs where that is possible.

        A contrast has a weight for each arm. They add up to 0, and every arm with a weight has an
        outcome in the real trial. In a run where one has none, the statistic is 0.

        `Measure.values` first takes off the arms' effects, as estimated under the null that the
        contrast has the given value. Where no effect can be taken off the outcomes, it replays the
        residuals of a model that fits those effects. It is then asked only about no effect, and
        the measure must also be a `ScoredContrast`.
        """


@runtime_checkable
class FitsEachArm(Protocol):
    """A model that can compare an arm only if it has more than one outcome."""

    @property
    def fewest_outcomes(self) -> int: ...


@runtime_checkable
class ScoredContrast(Protocol):
    """A contrast's measure whose intervals come from scores, and not from inverting the test."""

    @property
    def method(self) -> str:
        """The code under which an analysis records its intervals, such as `adjusted-score`."""

    @property
    def expected_spread(self) -> float:
        """The statistic's standard deviation under no effect, by its own model."""

    def scored_effects(self, test: ExactTest) -> dict[str, ScoredEffect]:
        """The effects by their codes. The first is the one that a margin refers to."""
