"""Testing a round of simulated trials at once, whether they have two arms or more."""

from dataclasses import dataclass

import numpy as np

from rerand.stats.arms import as_assignment
from rerand.stats.arrays import Arms, Floats
from rerand.stats.planning.forecasting.arm_figures import (
    Figures,
)
from rerand.stats.planning.forecasting.bulk import bulk_values
from rerand.stats.planning.forecasting.bulk.many_arms import bulk_tables
from rerand.stats.planning.forecasting.bulk.many_arms.trials import ManyArmTrials
from rerand.stats.planning.forecasting.bulk.trials import Baseline, ManyTrials
from rerand.stats.planning.forecasting.hypotheses import Hypotheses
from rerand.stats.planning.forecasting.rejection import findings_in, rejection_rate
from rerand.stats.planning.forecasting.scenario import Study


@dataclass(frozen=True)
class RoundTest:
    study: Study
    statistic: str
    replicates: int

    def figures(
        self,
        y: Floats,
        events: Floats | None,
        arms: Arms,
        baseline: Baseline,
        arm_effects: tuple[float, ...],
    ) -> Figures:
        """What the test finds in trials whose arms have these effects."""
        scenario = self.study.scenario
        if not self.study.has_many_arms:
            assignments = as_assignment(arms).astype(np.float64)
            values = bulk_values(self.statistic, ManyTrials(y, events, assignments, baseline))
            power = rejection_rate(values, scenario.alternative, scenario.tail, self.replicates)
            return {"power": power}

        hypotheses = Hypotheses(self.study, arm_effects)
        trials = ManyArmTrials(y, events, arms, baseline, hypotheses.weights, hypotheses.null_steps)
        tables = bulk_tables(self.statistic, trials)
        return hypotheses.figures(findings_in(tables, hypotheses, self.replicates))
