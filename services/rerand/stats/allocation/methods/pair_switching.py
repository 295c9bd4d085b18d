"""From a random start, make the best swap of two subjects until none helps (Krieger et al.)."""

from collections.abc import Iterator

import numpy as np

from rerand.stats.allocation.methods import Method
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.arrays import Arms, Floats, Ints, Words
from rerand.stats.design import Design
from rerand.stats.design.allowances import Allowance
from rerand.stats.kernel.compiling import lean
from rerand.stats.rules import TIE_TOLERANCE, Reason


class PairSwitching(Method):
    words = "greedy pair switching from a random start (Krieger et al., 2019)"
    revises_first_draw = True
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
        draws, scratch = np.ones(len(arms), np.int64), np.empty((3, stage.size))
        sums, cap = past.sums.copy(), stage.allowance.cap
        _switch(stage.rows, _gaps(stage), sums, arms, cap, tie, draws, scratch)
        return arms, draws


def _gaps(stage: Stage) -> Floats:
    """Squared distances between subjects, infinite across strata."""
    squares = np.array([((stage.rows - row) ** 2).sum(axis=1) for row in stage.rows])
    return np.where(stage.strata[:, None] == stage.strata, squares, np.inf)


@lean
def _switch(
    rows: Floats,
    gaps: Floats,
    sums: Floats,
    arms: Arms,
    cap: int,
    tie: float,
    draws: Ints,
    scratch: Floats,
) -> None:
    (size, rank), pulls, joins, least = rows.shape, scratch[0], scratch[1], scratch[2]
    for run in range(len(arms)):
        for i in range(size):
            for column in range(rank):
                sums[run, column] += arms[run, i] * rows[i, column]
        while draws[run] < cap:
            for i in range(size):
                pull = 0.0
                for column in range(rank):
                    pull += 2 * rows[i, column] * sums[run, column]
                pulls[i], joins[i] = pull, np.inf if arms[run, i] else pull
            change = np.inf
            for i in range(size):
                best = np.inf
                for j in range(size if arms[run, i] else 0):
                    best = min(best, gaps[i, j] + joins[j])
                least[i] = best - pulls[i]
                change = min(change, least[i])
            if change >= -2 * tie:
                break
            leaving = joining = 0
            while least[leaving] > change + tie:
                leaving += 1
            while gaps[leaving, joining] + joins[joining] - pulls[leaving] > change + tie:
                joining += 1
            arms[run, leaving], arms[run, joining] = 0, 1
            for column in range(rank):
                sums[run, column] += rows[joining, column] - rows[leaving, column]
            draws[run] += 1


CHOICE = PairSwitching()
