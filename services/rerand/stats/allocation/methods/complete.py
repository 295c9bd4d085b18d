"""One uniform draw for each cohort, with the counts kept."""

from rerand.stats.allocation import thresholds
from rerand.stats.allocation.drawing import DrawingMethod
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.thresholds import Criterion


class Complete(DrawingMethod):
    def criterion(self, stage: Stage, past: Past) -> Criterion:
        return thresholds.any_draw(stage, past)
