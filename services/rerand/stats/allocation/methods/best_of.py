"""Draw s_k candidates and take the best."""

import numpy as np

from rerand.stats.allocation.methods import Method
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.thresholds import Criterion
from rerand.stats.design import Design
from rerand.stats.design.allowances import Allowance
from rerand.stats.rules import Reason


class BestOf(Method):
    words = "taking the best balanced of a fixed number of random draws"

    def has_budget(self, design: Design) -> bool:
        return True

    def allow(self, design: Design, cut: Allowance, size: int, ways: int) -> Allowance:
        return Allowance(cut.budget, cut.budget)

    def criterion(self, stage: Stage, past: Past) -> Criterion:
        """No distance is below 0, so every run goes to the cap."""
        return Criterion.fixed(stage, past, np.inf if stage.saturated else 0)

    def reason(self, distance: float, threshold: float) -> Reason:
        return "first-draw" if threshold else "best"


CHOICE = BestOf()
