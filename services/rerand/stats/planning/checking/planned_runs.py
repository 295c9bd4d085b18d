"""The planned design's part of a comparison. It comes first, since it may change the plan."""

from dataclasses import replace

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.planning.forecasting import cost
from rerand.stats.planning.forecasting.arm_figures import mean_figures
from rerand.stats.planning.forecasting.comparison import conclude
from rerand.stats.planning.forecasting.contest import Contest, run_contest
from rerand.stats.planning.forecasting.estimates import Estimate, rate_of
from rerand.stats.planning.forecasting.scenario import PLANNED
from rerand.stats.planning.forecasting.standings import RivalComparison

_WANTED_ERROR = 0.006
_FEWEST_BATCHES = 6
"""Fewer cannot tell their own standard error."""
REFINING_SECONDS = 4.0
"""The most that further batches may be estimated to cost."""


class PlannedRuns:
    def __init__(self, contest: Contest) -> None:
        self._contest = contest
        self._batches = contest.study.scenario.batches
        alone = replace(contest, names=(PLANNED,))
        self._tallies = [run_contest(alone, batch) for batch in range(self._batches)]
        self._planned = [tally[PLANNED] for tally in self._tallies]

    @property
    def trials(self) -> int:
        return self._contest.trials * len(self._planned) // self._batches

    @property
    def power(self) -> Estimate:
        return rate_of(np.ravel([own["powers"] for own in self._planned]), self.trials)

    def refine(self) -> None:
        """Add sets of subjects while the power is uncertain and there is time.

        In small cohorts, an unadjusted test's power differs by several points from set to set.
        """
        powers_alone = replace(self._contest, names=(PLANNED,), guessed=())
        affordable = REFINING_SECONDS / (self._batches * cost.of_contest(powers_alone))
        for _ in range(int(affordable)):
            done = len(self._planned)
            if done >= _FEWEST_BATCHES and self.power.error <= _WANTED_ERROR:
                return
            for batch in range(done, done + self._batches):
                self._planned.append(run_contest(powers_alone, batch)[PLANNED])

    def with_rivals(self) -> RivalComparison:
        """The whole comparison. Each batch of the plan has the mean power of those added to it."""
        others = tuple(name for name in self._contest.names if name != PLANNED)
        rest = replace(self._contest, names=others)
        tallies = []
        for batch, tally in enumerate(self._tallies):
            added = self._planned[batch :: self._batches]
            powers: Floats = np.mean([own["powers"] for own in added], axis=0)
            planned = tally[PLANNED] | {"powers": powers.tolist()}
            if "figures" in planned:
                planned["figures"] = [mean_figures([own["figures"][0] for own in added])]
            tallies.append({PLANNED: planned} | run_contest(rest, batch))

        comparison = conclude(self._contest, tallies)
        own_row = comparison.named(PLANNED)
        own_row.power = self.power
        own_row.powers = [self.power]
        return comparison
