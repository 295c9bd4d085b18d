"""Recomputing the reference set and every analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rerand.record.events import INTERIM_PAYLOAD
from rerand.record.ledger import Ledger
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.design import AnalysisSpec
from rerand.stats.inference.analysis import analyse
from rerand.stats.replay.reference import Reference, blocks
from rerand.stats.replay.simulation import replay_into
from rerand.verify.allocations import check_reference_runs
from rerand.verify.findings import compare, require

Event = Mapping[str, Any]

_SHOWN = ("estimate", "interval", "p_value", "replicates")


@dataclass(frozen=True)
class Effort:
    threads: int
    plain_runs: int
    """How many runs of the reference set are replayed with the plain implementation too."""


class Results:
    def __init__(
        self, ledger: Ledger, cohorts: Sequence[CodedCohort], seed: bytes | None, effort: Effort
    ) -> None:
        self._ledger, self._cohorts, self._seed, self.effort = ledger, cohorts, seed, effort
        self._latest: tuple[int, Reference] | None = None
        self._asked: dict[int, tuple[Event, dict[str, Any] | None]] = {}
        self._requests = 0
        self.sealed = False
        self.runs = 0
        """Of the sealed reference set, once it has been recomputed."""
        self.analyses: list[dict[str, Any]] = []

    @property
    def unanswered(self) -> list[int]:
        return list(self._asked)

    def seal(self, data: Event, summary: Event) -> None:
        require(not self.sealed, "the reference set is sealed twice")
        self.sealed, design, cohorts = True, self._ledger.design, self._cohorts
        compare(
            "the number of runs", data["replicates"], design.analysis.replicates if cohorts else 0
        )
        if self._seed is None or not cohorts:
            return
        reference = self._reference(self._seed, len(cohorts))
        compare("the reference set's digest", data["digest"], reference.digest())
        compare("the reference set's", summary, reference.summary(design, len(cohorts)))
        self.runs = len(reference)

        algorithm = self._ledger.created["algorithm"]
        check_reference_runs(algorithm, self._seed, cohorts, reference, self.effort.plain_runs)

    def request(self, data: Event, *, allocated: int, unblinded: bool) -> None:
        """The result is computed now, from the data as they stand."""
        design, asked = self._ledger.design, AnalysisSpec.model_validate(data["request"])
        self._requests += 1
        compare("its number", data["analysis"], self._requests)
        require(data["interim"] != unblinded, "only an interim look can come before unblinding")
        require(data["cohorts"] == allocated, "it leaves out a cohort")
        require(
            design.settle(asked.model_copy(update={"margin": asked.margin or 0})) == asked,
            "it is incomplete",
        )
        compare("whether it was pre-specified", data["prespecified"], asked in design.prespecified)
        expected = None
        if self._seed:
            reference = self._reference(self._seed, allocated)
            expected = analyse(
                self._ledger.evidence(allocated), reference, asked, with_family=data["family"]
            )
        self._asked[data["analysis"]] = (data, expected)

    def complete(self, event: Event) -> None:
        number = event["data"]["analysis"]
        require(number in self._asked, "this analysis was not asked for")
        data, expected = self._asked.pop(number)
        name = INTERIM_PAYLOAD if data["interim"] else "result"
        require(list(event["commitments"]) == [name], f"it must have one payload, {name}")
        if expected:
            compare(f"analysis {number}:", event["payloads"][name]["body"], expected)
            kind = {key: data[key] for key in ("prespecified", "interim")}
            self.analyses.append(
                {"number": number, **data["request"], **kind, **{k: expected[k] for k in _SHOWN}}
            )

    def _reference(self, seed: bytes, count: int) -> Reference:
        if not self._latest or self._latest[0] != count:
            design, cohorts, self._latest = self._ledger.design, self._cohorts[:count], None
            algorithm = self._ledger.created["algorithm"]
            sizes = [len(cohort) for cohort in cohorts]
            reference = Reference.empty(sum(sizes), design.analysis.replicates)
            for runs in blocks(design, sizes):
                block = reference.part(slice(runs.start - 1, runs.stop - 1))
                replay_into(block, cohorts, seed, runs, self.effort.threads, algorithm=algorithm)
            self._latest = (count, reference)
        return self._latest[1]
