"""What is to be simulated: the designs, their subjects and the outcome."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Annotated, Any

from pydantic import Field, StrictBool

from rerand import limits
from rerand.faults import validated
from rerand.stats.design import AnalysisSpec, Balance, Count, Design, Outcome, Statistic
from rerand.stats.inference.trial_data import null_effect
from rerand.stats.planning.sizing.assumptions import Size
from rerand.stats.planning.sizing.expectation import (
    KEYS,
    Expectation,
    Real,
    alpha_of,
    check_features,
    refusal,
)
from rerand.stats.planning.sizing.pilot import Pilot, with_pilot
from rerand.stats.planning.sizing.sequential import stretched
from rerand.text import HEX_SEED, Label

PLANNED, COMPLETE, ONE_TIME = "As planned", "Complete randomization", "One-time rerandomization"
USUAL_RUNS = 999
_MOST_CELLS = 10**9
"""Bytes of assignments, or patients' outcomes, that a batch holds at once."""


class Scenario(Expectation):
    """With no effect, only the allocation is simulated."""

    n: Annotated[Size, Field(ge=2)] | None = Field(None, description="By default, as planned")
    cohort_size: Size | None = Field(None, description="To add cohorts instead of stretching them")
    statistic: Statistic | None = Field(None, description="By default, the design's")
    predictors: dict[Label, Annotated[Real, Field(ge=-1e6, le=1e6)]] | None = Field(
        None, description="Each covariate's slope per SD. By default the pilot's, or else all equal"
    )
    trials: Annotated[Count, Field(le=10**6)] = Field(2000, description="Outcomes to test, in all")
    runs: Annotated[Count, Field(le=limits.REPLICATES)] | None = Field(
        None, description="In each batch's reference set. By default 999, or the design's if fewer"
    )
    batches: Annotated[Count, Field(ge=2, le=200)] = Field(
        10, description="Each has its own subjects and one reference set for all its trials"
    )
    compare: StrictBool = Field(True, description="Add complete and one-time rerandomization")
    as_given: StrictBool | None = Field(
        None, description="Enroll the pilot's rows in order. By default, if they are just enough"
    )
    seed: Annotated[str, Field(pattern=HEX_SEED, description="Hex digits")] = "0"

    def objections(self) -> Iterator[tuple[str, str]]:
        yield from super().objections()
        if self.effect is not None and self.kind is None:
            yield "sd", "Give sd, or risk for a binary outcome, or event_rate for a time to event"
        if self.effect is not None and ((self.runs or USUAL_RUNS) + 1) * self.tail < 1 - 1e-9:
            yield "runs", f"At this alpha a test needs {math.ceil(1 / self.tail) - 1} or more"
        if self.as_given and self.n:
            yield "n", "With as_given, the pilot's rows set the size"

    @property
    def trials_per_batch(self) -> int:
        return 0 if self.effect is None else -(-self.trials // self.batches)

    def key(self, purpose: str, batch: int) -> bytes:
        return hashlib.sha256(f"{int(self.seed, 16):x}/{purpose}/{batch}".encode()).digest()


@dataclass(frozen=True)
class Study:
    """A checked scenario. Its parts are numbered, and each can be computed by itself."""

    scenario: Scenario
    designs: dict[str, Design]
    """With the cohorts that are simulated, and the one outcome."""
    sizes: dict[str, tuple[int, ...]]
    pilot: Pilot | None
    question: AnalysisSpec | None

    @classmethod
    def of(
        cls,
        design: Design,
        pilot: Pilot | None = None,
        others: Mapping[str, Design] | None = None,
        **given: Any,
    ) -> "Study":
        given = {key: value for key, value in given.items() if value is not None}
        given.setdefault("runs", min(USUAL_RUNS, design.analysis.replicates))
        given.setdefault("alpha", alpha_of(design))
        if design.outcomes:
            given.setdefault("alternative", design.outcome(given.get("outcome")).alternative)
        scenario = Scenario.checked(with_pilot(given, pilot) if "effect" in given else given)
        _check_against(design, pilot, scenario)
        design = _resized(design, scenario)
        if scenario.as_given is None:
            fits = pilot is not None and len(pilot.coded) == sum(design.planned_cohorts)
            scenario = scenario.but(as_given=fits and not scenario.n)
        total = len(pilot.coded) if pilot and scenario.as_given else sum(design.planned_cohorts)

        question = None
        if scenario.effect is not None:
            design = design.model_copy(update={"outcomes": (_outcome(design, scenario),)})
            asked = AnalysisSpec(statistic=scenario.statistic, alternative=scenario.alternative)
            question = design.settle(asked).model_copy(update={"level": 1 - scenario.alpha})
            null = null_effect(design.outcomes[0], question)
            if scenario.risk and not 0 < scenario.risk + null < 1:
                raise refusal("risk", "The margin takes the first arm's risk outside 0 to 1")
        designs = {PLANNED: design} | (_rivals(design, total) if scenario.compare else {})
        for name, other in (others or {}).items():
            if other.columns != design.columns or other.share != design.share or name in designs:
                raise refusal(
                    "others", f"{name} needs a new name, and the same covariates and arms"
                )
            shared = {"outcomes": design.outcomes, "clusters": design.clusters}
            designs[name] = _resized(other, scenario).model_copy(update=shared)
        sizes = {name: _filled(d.planned_cohorts, total) for name, d in designs.items()}
        study = cls(scenario, designs, sizes, pilot, question)
        study._check_memory()
        return study

    @property
    def design(self) -> Design:
        return self.designs[PLANNED]

    @property
    def subjects(self) -> int:
        return sum(self.sizes[PLANNED])

    @property
    def runs(self) -> int:
        return self.scenario.runs or USUAL_RUNS

    @property
    def parts(self) -> list[tuple[int, str]]:
        """Each batch, under each design."""
        return [(batch, name) for batch in range(self.scenario.batches) for name in self.designs]

    def _check_memory(self) -> None:
        runs = self.runs + self.scenario.trials_per_batch
        if runs * (self.subjects + 32 * max(map(len, self.sizes.values()))) > _MOST_CELLS:
            raise refusal("runs", "Too many to hold for a trial this large. Lower runs or trials")
        if self.subjects * (self.scenario.cluster_size or 1) > _MOST_CELLS // 100:
            raise refusal("cluster_size", f"Limited to {_MOST_CELLS // 100:,} patients in all")


def _check_against(design: Design, pilot: Pilot | None, scenario: Scenario) -> None:
    if scenario.as_given and pilot is None:
        raise refusal("as_given", "Needs pilot data")
    check_features(design, vars(scenario))
    if unknown := set(scenario.predictors or ()) - {c.name for c in design.covariates}:
        raise refusal("predictors", f"Not among the covariates: {', '.join(sorted(unknown))}")


def _outcome(design: Design, scenario: Scenario) -> Outcome:
    if design.outcomes or scenario.outcome:
        outcome = design.outcome(scenario.outcome)
        if outcome.type != scenario.kind:
            raise refusal(KEYS[outcome.type], f"The {outcome.type} outcome {outcome.name} needs it")
        return outcome
    columns = {"time": "time", "event": "event"} if scenario.event_rate else {}
    return Outcome.model_validate({"name": "outcome", "type": scenario.kind, **columns})


def _resized(design: Design, scenario: Scenario) -> Design:
    if not scenario.n and not scenario.cohort_size:
        return design
    listed = design.waiting_list.cohort_size if design.waiting_list else None
    n, size = scenario.n or sum(design.planned_cohorts), scenario.cohort_size or listed
    if size and n > size * limits.PLANNED_COHORTS:
        raise refusal("n", f"A plan is limited to {limits.PLANNED_COHORTS:,} cohorts")
    changed = design.as_json() | {"planned_cohorts": stretched(design.planned_cohorts, size, n)}
    return validated(Design, changed, "The design is not valid with this many subjects")


def _filled(planned: tuple[int, ...], total: int) -> tuple[int, ...]:
    """The planned cohorts, cut short or continued to hold this many."""
    beyond = range(sum(planned) + planned[-1], total, planned[-1])
    edges = [0, *(edge for edge in (*accumulate(planned), *beyond) if edge < total), total]
    return tuple(end - start for start, end in pairwise(edges))


def _rivals(design: Design, total: int) -> dict[str, Design]:
    """They have no strata or tiers. The one-time design gets the same budget, and all at once."""
    plain = tuple(c.model_copy(update={"tier": None, "weight": None}) for c in design.covariates)
    kept = design.balance.model_dump(include={"budget", "min_allocations"})
    changes: dict[str, dict[str, Any]] = {
        COMPLETE: {"balance": Balance(method="complete", **kept)},
        ONE_TIME: {"balance": Balance(**kept), "planned_cohorts": (total,)},
    }
    found = {n: design.model_copy(update={"covariates": plain} | c) for n, c in changes.items()}
    return {name: rival for name, rival in found.items() if rival.as_json() != design.as_json()}
