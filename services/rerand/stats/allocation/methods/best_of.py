"""Draw s_k candidates and take the best."""

from rerand.stats.allocation import thresholds
from rerand.stats.allocation.drawing import DrawingMethod
from rerand.stats.allocation.protocol import Acceptance
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.thresholds import Criterion
from rerand.stats.rules import Reason


class BestOf(DrawingMethod):
    def criterion(self, stage: Stage, past: Past) -> Criterion:
        """No distance is below 0, so every run goes to the cap."""
        if stage.saturated:
            return thresholds.any_draw(stage, past)
        return thresholds.unweighted(stage, past, 0)

    def reason(self, acceptance: Acceptance) -> Reason:
        return "best" if acceptance.threshold == 0 else "first-draw"
