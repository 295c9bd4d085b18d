"""Drawing candidates until one is acceptable, in plain NumPy (docs/algorithm.md §8).

The kernel must give the same assignments, and `rerand verify` uses this code to check that it did.
"""

from abc import abstractmethod
from functools import partial

import numpy as np

from rerand.stats import rules
from rerand.stats.allocation.fast_path import KernelSearch
from rerand.stats.allocation.protocol import (
    Acceptance,
    Candidates,
    Decision,
    DrawLog,
    FastPath,
    Method,
)
from rerand.stats.allocation.sampling import draw_candidates
from rerand.stats.allocation.scoring import measure
from rerand.stats.allocation.slot_sampling import draw_slots
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.streams import Stream
from rerand.stats.allocation.thresholds import Criterion
from rerand.stats.arrays import Floats
from rerand.stats.rules import Reason


class DrawingMethod(Method):
    """Takes the first uniform candidate below a threshold or, at the cap, the best one."""

    @abstractmethod
    def criterion(self, stage: Stage, past: Past) -> Criterion:
        """Each run's threshold."""

    def allocate(self, stage: Stage, past: Past, stream: Stream, log: DrawLog) -> Decision:
        sampler = draw_candidates if stage.has_two_slots else draw_slots
        candidates = partial(sampler, stage, past, stream)
        return self._accept(stage, past, candidates, log)

    def follow(self, stage: Stage, past: Past, recorded: Candidates, log: DrawLog) -> Decision:
        return self._accept(stage, past, recorded, log)

    def reason(self, acceptance: Acceptance) -> Reason:
        if acceptance.threshold == np.inf:
            return "first-draw"
        if acceptance.distance < acceptance.threshold:
            return "below-threshold"
        return "fallback"

    def fast_path(self, stage: Stage, sums: Floats) -> FastPath:
        return KernelSearch(stage, sums, self.criterion)

    def _accept(self, stage: Stage, past: Past, candidates: Candidates, log: DrawLog) -> Decision:
        criterion = self.criterion(stage, past)
        threshold = float(criterion.thresholds[0])
        weights = criterion.weights[0]

        measured = []
        for draws in stage.batches(stage.allowance.cap):
            batch = candidates(draws)
            distances = measure(stage, past, batch, weights)
            (acceptable,) = np.nonzero(distances < threshold)
            reached_threshold = len(acceptable) > 0
            if reached_threshold:
                batch = batch[: acceptable[0] + 1]
                distances = distances[: acceptable[0] + 1]
            log(batch, distances)
            measured.append(distances)
            if reached_threshold:
                break

        distances = np.concatenate(measured)
        accepted = len(distances) - 1 if reached_threshold else _earliest_best_draw(distances)
        if accepted in draws:
            slots = batch[accepted - draws.start]
        else:
            (slots,) = candidates(range(accepted, accepted + 1))
        distance = float(distances[accepted])
        acceptance = Acceptance(threshold, weights, len(distances), accepted, distance)
        return Decision(slots, acceptance=acceptance)


def _earliest_best_draw(distances: Floats) -> int:
    best = distances.min()
    ties = distances <= best + rules.TIE_TOLERANCE * max(1, best)
    return int(ties.argmax())
