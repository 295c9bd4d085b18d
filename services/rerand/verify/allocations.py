"""Checking each cohort's allocation with the plain implementation."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np

from rerand.record.fields import without_later_fields
from rerand.record.formats import Codec
from rerand.stats.allocation import plain, record
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.stage import Stage, Stages
from rerand.stats.arms import as_arms
from rerand.stats.arrays import Arms, Floats, unpack
from rerand.stats.replay.reference import Reference
from rerand.verify.findings import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE, compare, require


class Recorded:
    """A cohort's recorded draws, read as they are needed and held against the recomputed ones."""

    def __init__(self, stage: Stage, file: IO[bytes]) -> None:
        self._stage, self._file, self._width = stage, file, record.record_bytes(stage.size)
        self._ahead, self.checked, self.digest = b"", 0, hashlib.sha256()
        self.fault: str | None = None
        """The first. It waits, since a wrong threshold would explain it better."""

    def candidates(self, numbers: range) -> Arms:
        if numbers.start < self.checked:
            place = self._file.tell()
            self._file.seek(numbers.start * self._width)
            data = self._file.read(len(numbers) * self._width)
            self._file.seek(place)
        else:
            data = self._look_ahead(len(numbers))
        require(data, self.fault or "the draws stop too soon")
        stage, (arms, _) = self._stage, record.read_draws(data, self._stage.size)
        for group in stage.groups:
            exact = stage.design.share * len(group)
            right = np.isin(arms[:, group].sum(axis=1), (math.floor(exact), math.ceil(exact)))
            require(right.all(), "a draw has the wrong count in each arm")
        require((arms[:, stage.pairs].sum(axis=2) == 1).all(), "a draw does not split a pair")
        return arms

    def witness(self, arms: Arms, distances: Floats) -> None:
        data = self._look_ahead(len(arms))
        self._ahead = self._ahead[len(data) :]
        self.digest.update(data)
        theirs, measured = record.read_draws(data, self._stage.size)
        same_arms = (theirs == arms[: len(theirs)]).all(axis=1)
        close = np.isclose(
            measured, distances[: len(theirs)], RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE
        )
        for draw in np.flatnonzero(~(same_arms & close))[:1]:
            what = "distance" if same_arms[draw] else "assignment"
            self.fault = self.fault or f"the {what} of draw {self.checked + draw + 1} differs"
        self.checked += len(theirs)

    def _look_ahead(self, draws: int) -> bytes:
        self._ahead += self._file.read(max(0, draws * self._width - len(self._ahead)))
        return self._ahead[: draws * self._width]

    def is_spent(self) -> bool:
        return not self._look_ahead(1)


def check_allocation(
    run: plain.Run,
    stage: Stage,
    cohort: CodedCohort,
    payload: Mapping[str, Any],
    file: IO[bytes],
    codec: Codec,
) -> int:
    """Take the real run one cohort further, and return how many draws were checked.

    Without the seed the recorded candidates must be taken on trust, but all else follows.
    """
    balance = payload["balance"]
    compare("the budget", balance["budget"], stage.allowance.budget)
    recorded = Recorded(stage, file)
    allocation = run.allocate(stage, recorded.candidates, recorded.witness)
    expected = record.payload(cohort, allocation)
    expected = without_later_fields(expected, payload, codec.required_fields["allocation"])
    compare("the coding", payload["coding"], expected["coding"])
    for name in ("rank", "cap", "previous", "threshold"):
        compare(f"the {name}", balance[name], expected["balance"][name])
    require(not recorded.fault, str(recorded.fault))
    whole = recorded.checked == allocation.draws and recorded.is_spent()
    require(whole, "the number of draws differs")
    stopped = allocation.distance < allocation.threshold or stage.design.method.revises_first_draw
    require(stopped or allocation.draws == stage.allowance.cap, "the draws stop too soon")
    compare("the balance:", balance, expected["balance"])
    compare("the pairs or strata:", payload.get("groups"), expected.get("groups"))
    assignment = codec.encode_assignment(as_arms(allocation.arms).tolist())
    require(payload["assignment"] == assignment, "the assignment is not the accepted draw")
    require(
        payload["draws_sha256"] == recorded.digest.hexdigest(), "the draws are not those in the log"
    )
    return allocation.draws


class AllocationChecker:
    def __init__(self, algorithm: int, seed: bytes | None, codec: Codec) -> None:
        self._codec = codec
        self._stages = Stages()
        self._run = plain.Run(seed)

    def check(self, cohort: CodedCohort, payload: Mapping[str, Any], file: IO[bytes]) -> int:
        return check_allocation(
            self._run, self._stages.next(cohort), cohort, payload, file, self._codec
        )


def check_reference_runs(
    algorithm: int, seed: bytes, cohorts: Sequence[CodedCohort], reference: Reference, count: int
) -> None:
    stages, count = Stages(), min(count, len(reference))
    runs = [plain.Run(seed, number + 1) for number in range(count)]
    tuned = unpack(reference.packed[:count], reference.subjects)
    for cohort in cohorts if runs else ():
        stage = stages.next(cohort)
        for run, arms in zip(runs, tuned[:, stage.enrolled : stage.total], strict=True):
            same = np.array_equal(run.allocate(stage).arms, arms)
            require(
                same, f"run {run.number} differs between the plain implementation and the kernel"
            )
