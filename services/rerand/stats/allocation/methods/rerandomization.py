"""Draw until the distance is below the threshold (Zhou et al.). docs/zhou.py is the short form."""

from rerand.stats.allocation import thresholds
from rerand.stats.allocation.drawing import DrawingMethod
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.thresholds import Criterion


class Rerandomization(DrawingMethod):
    def criterion(self, stage: Stage, past: Past) -> Criterion:
        return thresholds.criterion(stage, past)
