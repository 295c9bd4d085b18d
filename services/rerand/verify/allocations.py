"""Checking allocations with the plain implementation of the trial's own algorithm."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np

from rerand.record.fields import without_later_fields
from rerand.record.formats import Codec
from rerand.stats.allocation.algorithms import find_algorithm
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.plain import PlainRun
from rerand.stats.allocation.record import CohortAllocation
from rerand.stats.allocation.stage import Stage
from rerand.stats.arrays import Arms, Floats
from rerand.stats.design import Design
from rerand.stats.replay.reference import Reference
from rerand.verify.findings import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE, compare, require


class RecordedDraws:
    """A cohort's recorded draws, read as they are needed and compared with the recomputed ones."""

    def __init__(self, stage: Stage, file: IO[bytes], codec: Codec) -> None:
        self._stage = stage
        self._file = file
        self._codec = codec.draws(stage.size, len(stage.design.slots))
        self._draw_bytes = self._codec.draw_bytes
        self._unchecked = b""
        """What has been read of the draws after those that are checked."""
        self.checked = 0
        self.digest = hashlib.sha256()
        self.difference: str | None = None
        """The first. It is reported later, since a wrong threshold would explain it better."""

    def candidates(self, draws: range) -> Arms:
        """The slots of these draws, for a check that has no seed to make them from."""
        is_checked = draws.start < self.checked
        data = self._read_again(draws) if is_checked else self._peek(len(draws))
        require(data, self.difference or "the draws stop too soon")
        slots, _ = self._codec.read(data)
        _check_allowed(self._stage, slots)
        return slots

    def check_and_compare_next(self, slots: Arms, distances: Floats) -> None:
        """With the seed, the rules are still checked, since the service and `verify` share code."""
        recorded_slots, _ = self._codec.read(self._peek(len(slots)))
        _check_allowed(self._stage, recorded_slots)
        self.compare_next(slots, distances)

    def compare_next(self, slots: Arms, distances: Floats) -> None:
        """Compare the next recorded draws with these recomputed ones."""
        data = self._peek(len(slots))
        self._unchecked = self._unchecked[len(data) :]
        self.digest.update(data)

        recorded_slots, recorded_distances = self._codec.read(data)
        count = len(recorded_slots)
        same_slots = (recorded_slots == slots[:count]).all(axis=1)
        same_distance = np.isclose(
            recorded_distances, distances[:count], RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE
        )
        differing = np.flatnonzero(~(same_slots & same_distance))
        if len(differing) and self.difference is None:
            first = differing[0]
            what = "distance" if same_slots[first] else "assignment"
            self.difference = f"the {what} of draw {self.checked + first + 1} differs"
        self.checked += count

    def has_more(self) -> bool:
        return bool(self._peek(1))

    def _peek(self, draws: int) -> bytes:
        """Up to this many draws after those that are checked."""
        wanted = draws * self._draw_bytes
        self._unchecked += self._file.read(max(0, wanted - len(self._unchecked)))
        return self._unchecked[:wanted]

    def _read_again(self, draws: range) -> bytes:
        position = self._file.tell()
        self._file.seek(draws.start * self._draw_bytes)
        data = self._file.read(len(draws) * self._draw_bytes)
        self._file.seek(position)
        return data


def _check_allowed(stage: Stage, slots: Arms) -> None:
    """Each of these draws must keep the rules that hold whatever the seed."""
    design = stage.design
    require((slots < len(design.slots)).all(), "a draw has an arm that the design lacks")
    if design.closed_arms:
        require(np.isin(slots, design.open_slots).all(), "a draw puts a subject in a closed arm")
    if design.method.keeps_counts:
        for group in stage.groups:
            _check_counts(slots[:, group], design)
    is_split = slots[:, stage.pairs[:, 0]] != slots[:, stage.pairs[:, 1]]
    require(is_split.all(), "a draw does not split a pair")


def _check_counts(slots: Arms, design: Design) -> None:
    """In each draw of one group, each slot must have its share, rounded either way."""
    _, size = slots.shape
    unit = "slot" if design.merges_slots else "arm"
    for slot, share in enumerate(design.slot_shares):
        exact = share * size
        counts = (slots == slot).sum(axis=1)
        is_right = (counts >= math.floor(exact)) & (counts <= math.ceil(exact))
        require(is_right.all(), f"a draw has the wrong count in each {unit}")


class AllocationChecker:
    """Follows the real run of a trial, cohort by cohort.

    Without the seed the recorded candidates must be taken on trust, but all else follows.
    """

    def __init__(self, algorithm: int, seed: bytes | None, codec: Codec) -> None:
        code = find_algorithm(algorithm)
        self._seed = seed
        self._codec = codec
        self._stages = code.new_stages()
        self._run = PlainRun(code)

    def check(self, cohort: CodedCohort, payload: Mapping[str, Any], file: IO[bytes]) -> int:
        """Check the next cohort's payload and file of draws. Returns the number of draws."""
        stage = self._stages.next(cohort)
        compare("the budget", payload["balance"]["budget"], stage.allowance.budget)
        self._require_open_arms(stage.design, payload["assignment"])

        recorded = RecordedDraws(stage, file, self._codec)
        if self._seed is None:
            allocation = self._run.follow(stage, recorded.candidates, recorded.compare_next)
        else:
            allocation = self._run.allocate(stage, self._seed, recorded.check_and_compare_next)
        required = self._codec.required_fields["allocation"]
        expected = without_later_fields(allocation.payload(), payload, required)

        # Causes come before their effects, so that the first difference is the one that explains.
        compare("the coding", payload["coding"], expected["coding"])
        for name in ("rank", "cap", "previous", "threshold"):
            compare(f"the {name}", payload["balance"][name], expected["balance"][name])
        _check_draws(recorded, allocation)
        compare("the balance:", payload["balance"], expected["balance"])
        compare("the pairs or strata:", payload.get("groups"), expected.get("groups"))
        if self._seed is not None:
            compare("the method's details:", payload.get("details"), expected.get("details"))

        assignment = self._codec.encode_assignment(allocation.arms.tolist(), len(stage.design.arms))
        require(payload["assignment"] == assignment, "the assignment is not the accepted draw")
        digest = recorded.digest.hexdigest()
        require(payload["draws_sha256"] == digest, "the draws are not those in the log")
        return allocation.acceptance.draws

    def _require_open_arms(self, design: Design, assignment: str) -> None:
        given = set(self._codec.decode_assignment(assignment, len(design.arms)))
        for index, arm in enumerate(design.arms):
            if arm.closed:
                require(index not in given, f"a subject is in {arm.name}, which was closed")


def _check_draws(recorded: RecordedDraws, allocation: CohortAllocation) -> None:
    acceptance = allocation.acceptance
    require(recorded.difference is None, str(recorded.difference))
    same_number = recorded.checked == acceptance.draws and not recorded.has_more()
    require(same_number, "the number of draws differs")
    reached_threshold = acceptance.distance < acceptance.threshold
    reached_cap = acceptance.draws == allocation.stage.allowance.cap
    require(reached_threshold or reached_cap, "the draws stop too soon")


def check_reference_runs(
    algorithm: int, seed: bytes, cohorts: Sequence[CodedCohort], reference: Reference, count: int
) -> None:
    """Replay the first `count` runs of the reference set with the plain implementation."""
    code = find_algorithm(algorithm)
    count = min(count, len(reference))
    runs = [PlainRun(code, number) for number in range(1, count + 1)]
    if not runs:
        return

    replayed = reference.part(slice(count)).arms()
    stages = code.new_stages()
    for cohort in cohorts:
        stage = stages.next(cohort)
        for run, arms in zip(runs, replayed[:, stage.enrolled : stage.total], strict=True):
            allocation = run.allocate(stage, seed)
            require(
                np.array_equal(allocation.arms, arms),
                f"run {run.number} differs between the plain implementation and the kernel",
            )
