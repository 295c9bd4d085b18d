"""From a random start, make the best swap of two subjects until none helps (Krieger et al.).

With S the first arm's sum of rows, swapping subject i out of that arm and j into it changes ‖S‖² by
‖z_i − z_j‖² + 2·z_j·S − 2·z_i·S. Here the first term is their gap, and z·S is a subject's overlap.
"""

from dataclasses import replace

import numpy as np

from rerand.stats.allocation.fast_path import RevisedFirstDraw
from rerand.stats.allocation.protocol import (
    Acceptance,
    Candidates,
    Decision,
    Decisions,
    DrawLog,
    FastPath,
    Method,
)
from rerand.stats.allocation.record import accept_last_draw
from rerand.stats.allocation.sampling import draw_candidates
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.streams import Stream
from rerand.stats.arms import as_arms, as_assignment
from rerand.stats.arrays import Arms, Floats, Ints, Words
from rerand.stats.kernel.compiling import lean
from rerand.stats.rules import TIE_TOLERANCE, Reason


class PairSwitching(Method):
    def allocate(self, stage: Stage, past: Past, stream: Stream, log: DrawLog) -> Decision:
        (first_draw,) = draw_candidates(stage, past, stream, range(1))
        return _swap_from(stage, past, first_draw, log)

    def follow(self, stage: Stage, past: Past, recorded: Candidates, log: DrawLog) -> Decision:
        (first_draw,) = recorded(range(1))
        return _swap_from(stage, past, first_draw, log)

    def reason(self, acceptance: Acceptance) -> Reason:
        return "switched"

    def fast_path(self, stage: Stage, sums: Floats) -> FastPath:
        return _PairSwitchingFastPath(stage, sums)


def _swap_from(stage: Stage, past: Past, first_draw: Arms, log: DrawLog) -> Decision:
    """One run in plain NumPy. Each swap is recorded as a further draw."""
    gaps = _gaps(stage)
    tie = TIE_TOLERANCE * stage.total
    assignments = [as_assignment(first_draw)]
    while len(assignments) < stage.allowance.cap:
        in_first_arm = assignments[-1].copy()
        overlaps = stage.rows @ (past.first_arm_sums[0] + in_first_arm @ stage.rows)
        # A row for the subject who leaves the first arm, and a column for the one who joins it.
        can_swap = in_first_arm[:, None] > in_first_arm
        changes = np.where(can_swap, gaps + 2 * (overlaps - overlaps[:, None]), np.inf)
        if changes.min() >= -2 * tie:
            break
        leaving, joining = np.argwhere(changes <= changes.min() + tie)[0]
        in_first_arm[leaving] = 0
        in_first_arm[joining] = 1
        assignments.append(in_first_arm)

    draws = as_arms(np.array(assignments))
    return Decision(draws[-1], acceptance=accept_last_draw(stage, past, draws, log))


def _gaps(stage: Stage) -> Floats:
    """Squared distances between subjects, infinite across strata."""
    squares = np.array([((stage.rows - row) ** 2).sum(axis=1) for row in stage.rows])
    same_stratum = stage.strata[:, None] == stage.strata
    return np.where(same_stratum, squares, np.inf)


class _PairSwitchingFastPath(RevisedFirstDraw):
    def revise(self, past: Past, first_draws: Arms, keys: Words) -> tuple[Arms, Ints]:
        stage = self.stage
        gaps = _gaps(stage)
        tie = TIE_TOLERANCE * stage.total
        sums = past.first_arm_sums.copy()
        assignments = as_assignment(first_draws)
        draws = np.ones(len(assignments), np.int64)
        scratch = np.empty((3, stage.size))
        _swap(stage.rows, gaps, sums, assignments, stage.allowance.cap, tie, draws, scratch)
        return as_arms(assignments), draws

    def record(self, past: Past, keys: Words, decisions: Decisions, log: DrawLog) -> Decision:
        """The compiled code keeps only the last swap, so the plain code lists them all."""
        (first_draw,) = self.first_draws(past, keys).slots
        listed = _swap_from(self.stage, past, first_draw, log)
        assert listed.acceptance
        draws = int(decisions.draws[0])
        acceptance = replace(listed.acceptance, draws=draws, accepted=draws - 1)
        return Decision(decisions.slots[0], acceptance=acceptance)


@lean
def _swap(
    rows: Floats,
    gaps: Floats,
    sums: Floats,
    assignments: Arms,
    cap: int,
    tie: float,
    draws: Ints,
    scratch: Floats,
) -> None:
    """`_swap_from` for many runs. It changes `sums`, `assignments` and `draws` in place."""
    size, rank = rows.shape
    overlaps = scratch[0]  # doubled
    if_joining = scratch[1]  # the same, but infinite for those already in the first arm
    if_leaving = scratch[2]  # the change from each subject's best swap
    for run in range(len(assignments)):
        for i in range(size):
            for column in range(rank):
                sums[run, column] += assignments[run, i] * rows[i, column]
        while draws[run] < cap:
            for i in range(size):
                overlap = 0.0
                for column in range(rank):
                    overlap += 2 * rows[i, column] * sums[run, column]
                overlaps[i] = overlap
                if_joining[i] = np.inf if assignments[run, i] else overlap

            change = np.inf
            for i in range(size):
                best = np.inf
                for j in range(size if assignments[run, i] else 0):
                    best = min(best, gaps[i, j] + if_joining[j])
                if_leaving[i] = best - overlaps[i]
                change = min(change, if_leaving[i])
            if change >= -2 * tie:
                break

            # Of the swaps that tie with the best, the first.
            leaving = 0
            while if_leaving[leaving] > change + tie:
                leaving += 1
            joining = 0
            while gaps[leaving, joining] + if_joining[joining] - overlaps[leaving] > change + tie:
                joining += 1

            assignments[run, leaving] = 0
            assignments[run, joining] = 1
            for column in range(rank):
                sums[run, column] += rows[joining, column] - rows[leaving, column]
            draws[run] += 1
