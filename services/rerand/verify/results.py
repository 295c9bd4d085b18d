"""Recomputing the reference set and every analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rerand.record.events import INTERIM_PAYLOAD, Event, Json
from rerand.record.fields import without_later_fields
from rerand.record.ledger import Ledger
from rerand.record.many_arm_fields import with_many_arms
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.design import AnalysisSpec
from rerand.stats.inference.analysis import analyse, as_first_released
from rerand.stats.inference.trial_data import TrialData
from rerand.stats.replay.reference import Reference, blocks
from rerand.stats.replay.simulation import replay_into
from rerand.verify.allocations import check_reference_runs
from rerand.verify.findings import compare, compare_fields, require

_REPORTED_FIELDS = ("estimate", "interval", "p_value", "replicates")
_REPORTED_OF_COMPARISONS = ("name", "arms", "estimate", "interval", "p_value", "adjusted_p_value")


@dataclass(frozen=True)
class Effort:
    """How much work to spend on the reference set."""

    threads: int
    plain_runs: int
    """How many of its runs are replayed with the plain implementation too."""


@dataclass(frozen=True)
class _RequestedAnalysis:
    data: Json
    """The data of the event that requested it."""
    spec: AnalysisSpec
    trial_data: TrialData | None
    recomputed: Json | None
    """What its result must be, or None if the seed is secret."""


class ResultChecker:
    """Without the seed, it checks only that the requests and results are in order."""

    def __init__(
        self, ledger: Ledger, cohorts: Sequence[CodedCohort], seed: bytes | None, effort: Effort
    ) -> None:
        self._ledger = ledger
        self._cohorts = cohorts
        """The list grows as the log is followed."""
        self._seed = seed
        self._algorithm = ledger.created["algorithm"]
        self._required_fields = ledger.codec.required_fields
        if len(ledger.design.arms) > 2:
            self._required_fields = with_many_arms(self._required_fields)
        self._latest_reference: dict[int, Reference] = {}
        """The reference set that was replayed last, by its number of cohorts."""
        self._pending: dict[int, _RequestedAnalysis] = {}
        self._request_count = 0

        self.effort = effort
        self.is_sealed = False
        self.runs = 0
        """The size of the sealed reference set, once it has been recomputed."""
        self.analyses: list[dict[str, Any]] = []
        """The main figures of each analysis that was recomputed."""

    @property
    def unanswered(self) -> list[int]:
        """The numbers of the analyses that were requested and have no result."""
        return list(self._pending)

    def sealed(self, data: Json, summary: Json) -> None:
        require(not self.is_sealed, "the reference set is sealed twice")
        self.is_sealed = True
        design = self._ledger.design
        cohorts = self._cohorts
        replicates = design.analysis.replicates if cohorts else 0
        compare("the number of runs", data["replicates"], replicates)
        if self._seed is None or not cohorts:
            return

        reference = self._reference(self._seed, len(cohorts))
        compare("the reference set's digest", data["digest"], reference.digest())
        recomputed = reference.summary(design, len(cohorts), self._ledger.periods(len(cohorts)))
        required = self._required_fields["reference"]
        compare_fields("the reference set's", summary, recomputed, required)
        self.runs = len(reference)
        plain_runs = self.effort.plain_runs
        check_reference_runs(self._algorithm, self._seed, cohorts, reference, plain_runs)

    def requested(self, data: Json, *, allocated: int, unblinded: bool) -> None:
        """The result is recomputed here, since an analysis uses the data as they stand here."""
        self._request_count += 1
        compare("its number", data["analysis"], self._request_count)
        require(data["interim"] != unblinded, "only an interim look can come before unblinding")
        require(data["cohorts"] == allocated, "it leaves out a cohort")
        spec = self._complete_spec(data["request"])
        is_prespecified = spec in self._ledger.design.prespecified
        compare("whether it was pre-specified", data["prespecified"], is_prespecified)

        trial_data = None
        recomputed = None
        if self._seed:
            reference = self._reference(self._seed, allocated)
            trial_data = self._ledger.trial_data(allocated)
            recomputed = analyse(trial_data, reference, spec, with_family=data["family"])
        self._pending[data["analysis"]] = _RequestedAnalysis(data, spec, trial_data, recomputed)

    def completed(self, event: Event) -> None:
        number = event["data"]["analysis"]
        require(number in self._pending, "this analysis was not asked for")
        requested = self._pending.pop(number)
        payload = INTERIM_PAYLOAD if requested.data["interim"] else "result"
        require(list(event["commitments"]) == [payload], f"it must have one payload, {payload}")
        if requested.recomputed is None:
            return

        recorded = event["payloads"][payload]["body"]
        required = self._required_fields["result"]
        expected = requested.recomputed
        # The rank interval was corrected in the version that first recorded `adjusted_for`.
        if requested.spec.statistic == "rank" and "adjusted_for" not in recorded:
            assert self._seed
            assert requested.trial_data
            reference = self._reference(self._seed, requested.data["cohorts"])
            expected = as_first_released(expected, requested.trial_data, reference, requested.spec)
        compare_fields(f"analysis {number}:", recorded, expected, required)
        self.analyses.append(
            {
                "number": number,
                **requested.data["request"],
                "prespecified": requested.data["prespecified"],
                "interim": requested.data["interim"],
                **_main_figures(requested.recomputed),
            }
        )

    def _complete_spec(self, request: Json) -> AnalysisSpec:
        """A recorded request must spell out every default that its format has always had."""
        recorded = AnalysisSpec.model_validate(request)
        # In a record, no margin means none at all. To `settle` it would mean the design's margin.
        explicit = recorded.model_copy(update={"margin": recorded.margin or 0})
        complete = self._ledger.design.settle(explicit)
        expected = without_later_fields(dict(complete), request, self._required_fields["request"])
        for name, value in expected.items():
            require(getattr(recorded, name) == value, "it is incomplete")
        return complete

    def _reference(self, seed: bytes, cohort_count: int) -> Reference:
        """The reference set of the first cohorts. Only one is kept, since it may be large."""
        if cohort_count not in self._latest_reference:
            self._latest_reference.clear()
            self._latest_reference[cohort_count] = self._replay(seed, self._cohorts[:cohort_count])
        return self._latest_reference[cohort_count]

    def _replay(self, seed: bytes, cohorts: Sequence[CodedCohort]) -> Reference:
        design = self._ledger.design
        sizes = [len(cohort) for cohort in cohorts]
        reference = Reference.empty(sum(sizes), design.analysis.replicates, len(design.arms))
        for runs in blocks(design, sizes):
            # Run 0 is the real trial, so run 1 is the reference set's first row.
            block = reference.part(slice(runs.start - 1, runs.stop - 1))
            replay_into(block, cohorts, seed, runs, self.effort.threads, algorithm=self._algorithm)
        return reference


def _main_figures(result: Json) -> Json:
    figures = {name: result.get(name) for name in _REPORTED_FIELDS}
    if "comparisons" in result:
        figures["comparisons"] = [
            {name: comparison.get(name) for name in _REPORTED_OF_COMPARISONS}
            for comparison in result["comparisons"]
        ]
    return figures
