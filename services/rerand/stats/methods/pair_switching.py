"""From a random start, make the best swap of two subjects until none helps (Krieger et al.)."""

from collections.abc import Iterator

import numpy as np

from rerand.stats.arrays import Arms, Floats, Ints, Words
from rerand.stats.budgets import Allowance
from rerand.stats.compiling import compiled
from rerand.stats.design import Design
from rerand.stats.methods import Method
from rerand.stats.rules import TIE_TOLERANCE, Reason
from rerand.stats.stage import Past, Stage


class PairSwitching(Method):
    words = "greedy pair switching from a random start (Krieger et al., 2019)"
    walks = True
    largest_cohort = 1000

    def problems(self, design: Design) -> Iterator[str]:
        size = max(design.planned_cohorts)
        if self.allow(design, Allowance(1, 1), size, self.ways(design, size)).cap == 1:
            yield "planned_cohorts: too small for pair-switching, which would make arms certain"

    def allow(self, design: Design, cut: Allowance, size: int, ways: int) -> Allowance:
        """A swap looks at n_T·n_C neighbours. Like draws, they must be few among the A_k."""
        looks = int(design.share * (1 - design.share) * size**2) + 1
        return Allowance(looks, size) if looks <= ways // 4 else Allowance(1, 1)

    def reason(self, distance: float, threshold: float) -> Reason:
        return "switched"

    def walk(self, stage: Stage, past: Past, start: Arms, keys: Words | None) -> list[Arms]:
        rows, trail, tie = stage.rows, [start], TIE_TOLERANCE * stage.total
        gaps = _gaps(stage)
        while len(trail) < stage.allowance.cap:
            arms = trail[-1].copy()
            pulls = rows @ (past.sums[0] + arms @ rows)
            change = np.where(arms[:, None] > arms, gaps + 2 * (pulls - pulls[:, None]), np.inf)
            if change.min() >= -2 * tie:
                break
            leaving, joining = np.argwhere(change <= change.min() + tie)[0]
            arms[leaving], arms[joining] = 0, 1
            trail.append(arms)
        return trail

    def finish(self, stage: Stage, past: Past, starts: Arms, keys: Words) -> tuple[Arms, Ints]:
        arms, tie = starts.copy(), TIE_TOLERANCE * stage.total
        return arms, _switch(stage.rows, _gaps(stage), past.sums, arms, stage.allowance.cap, tie)


def _gaps(stage: Stage) -> Floats:
    """Squared distances between subjects, infinite across strata."""
    squares = np.array([((stage.rows - row) ** 2).sum(axis=1) for row in stage.rows])
    return np.where(stage.strata[:, None] == stage.strata, squares, np.inf)


@compiled
def _switch(rows: Floats, gaps: Floats, pasts: Floats, arms: Arms, cap: int, tie: float) -> Ints:
    size, rank = rows.shape
    draws, pulls, joins, least = (
        np.ones(len(arms), np.int64),
        np.empty(size),
        np.empty(size),
        np.empty(size),
    )
    for run in range(len(arms)):
        sums = pasts[run].copy()
        for member in np.flatnonzero(arms[run]):
            sums += rows[member]
        while draws[run] < cap:
            for i in range(size):
                pull = 0.0
                for column in range(rank):
                    pull += 2 * rows[i, column] * sums[column]
                pulls[i], joins[i] = pull, np.inf if arms[run, i] else pull
            for i in range(size):
                best = np.inf
                for j in range(size if arms[run, i] else 0):
                    best = min(best, gaps[i, j] + joins[j])
                least[i] = best - pulls[i]
            if least.min() >= -2 * tie:
                break
            leaving = np.argmax(least <= least.min() + tie)
            joining = np.argmax(gaps[leaving] + joins - pulls[leaving] <= least.min() + tie)
            arms[run, leaving], arms[run, joining] = 0, 1
            sums += rows[joining] - rows[leaving]
            draws[run] += 1
    return draws


CHOICE = PairSwitching()
