"""What is to be simulated: the designs, their subjects and the outcome."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise, product
from typing import Annotated, Any

from pydantic import Field, StrictBool

from rerand import limits
from rerand.faults import validated
from rerand.stats.design import AnalysisSpec, Balance, Count, Design, Outcome, Statistic
from rerand.stats.design.editions import with_defaults
from rerand.stats.inference.trial_data import null_effect
from rerand.stats.planning.sizing.arms import Aims, PlannedArms
from rerand.stats.planning.sizing.assumptions import Size
from rerand.stats.planning.sizing.expectation import (
    PARAMETER_OF_TYPE,
    Real,
    alpha_of,
    check_features,
    refusal,
)
from rerand.stats.planning.sizing.pilot import Pilot, with_pilot
from rerand.stats.planning.sizing.sequential import stretched
from rerand.text import HEX_SEED, Label

PLANNED = "As planned"
COMPLETE = "Complete randomization"
BLOCKS = "Stratified blocks"
MINIMIZATION = "Minimization"
ONE_TIME = "One-time rerandomization"
USUAL_RUNS = 999
_FEWER_TRIALS = {"adjusted-log-rank": 400}
"""By default, for a statistic whose real test is slow. The comparison with rivals has its own."""
_MANY_ARM_TRIALS = 400
"""The same for more than two arms, where each trial has several tests."""
_MOST_CELLS = 10**9
"""The bytes of assignments that a batch may hold at once."""
_MOST_PATIENTS = 10**7
_SHARED_KEYS = ("arms", "factors", "outcomes", "clusters")
"""Every design of a study has those of the planned one."""


class Scenario(Aims):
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
    compare: StrictBool = Field(
        True, description="Add the three usual designs, and one-time rerandomization"
    )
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
        if self.effect is None:
            return 0
        return math.ceil(self.trials / self.batches)

    def key(self, purpose: str, batch: int) -> bytes:
        """A seed for one batch and one purpose, independent of all the others."""
        text = f"{int(self.seed, 16):x}/{purpose}/{batch}"
        return hashlib.sha256(text.encode()).digest()


@dataclass(frozen=True)
class Study:
    """A checked scenario. Its parts are numbered, and each can be computed by itself."""

    scenario: Scenario
    designs: dict[str, Design]
    """By name, each with the cohorts that are simulated and the one outcome."""
    sizes: dict[str, tuple[int, ...]]
    """The cohorts that each design really gets, which a pilot taken as given may change."""
    pilot: Pilot | None
    spec: AnalysisSpec | None
    """The analysis of every trial. There is none if only the allocation is simulated."""

    @classmethod
    def of(
        cls,
        design: Design,
        pilot: Pilot | None = None,
        others: Mapping[str, Design] | None = None,
        **given: Any,
    ) -> "Study":
        """Check the arguments of `forecast`, and fill in their defaults."""
        scenario = _checked_scenario(design, pilot, given)
        design = _resized(design, scenario)
        subjects = sum(design.planned_cohorts)
        if scenario.as_given is None:
            pilot_fits = pilot is not None and len(pilot.coded) == subjects
            scenario = scenario.but(as_given=pilot_fits and not scenario.n)
        if pilot and scenario.as_given:
            subjects = len(pilot.coded)

        spec = None
        if scenario.effect is not None:
            design = design.model_copy(update={"outcomes": (_outcome(design, scenario),)})
            spec = _analysis_spec(design, scenario)
            if given.get("trials") is None:
                scenario = scenario.but(trials=_usual_trials(design, spec, scenario))

        designs = {PLANNED: design}
        if scenario.compare:
            designs |= _rivals(design, subjects)
        for name, other in (others or {}).items():
            if other.columns != design.columns or other.shares != design.shares or name in designs:
                cause = f"{name} needs a new name, and the same covariates and arms"
                raise refusal("others", cause)
            _refuse_closed_arms(other, "others")
            shared = {key: getattr(design, key) for key in _SHARED_KEYS}
            contrasts = {"contrasts": design.analysis.contrasts}
            shared["analysis"] = other.analysis.model_copy(update=contrasts)
            designs[name] = _resized(other, scenario).model_copy(update=shared)

        sizes = {name: _filled(each.planned_cohorts, subjects) for name, each in designs.items()}
        study = cls(scenario, designs, sizes, pilot, spec)
        study._check_memory()
        return study

    @property
    def design(self) -> Design:
        return self.designs[PLANNED]

    @property
    def analysis(self) -> AnalysisSpec:
        """`spec`, where there must be one."""
        if self.spec is None:
            raise refusal("effect", "Must be given")
        return self.spec

    def analysis_of(self, name: str) -> AnalysisSpec:
        """The analysis that one of the designs would really have, unless the scenario names one."""
        return _analysis_spec(self.designs[name], self.scenario)

    @property
    def has_many_arms(self) -> bool:
        return len(self.design.arms) > 2

    def arm_effects(self, effect: float) -> tuple[float, ...]:
        """Each arm against the control, whose own 0 or 1 comes last."""
        return _arm_effects(self.design, self.scenario, effect)

    @property
    def null(self) -> float:
        """The effect that is tested: none, or worse than none by the margin."""
        return null_effect(self.design.outcomes[0], self.analysis)

    @property
    def null_effects(self) -> tuple[float, ...]:
        """The arms' effects when every treatment has that one."""
        return _arm_effects(self.design, self.scenario.but(proportions=None), self.null)

    @property
    def farthest_arm(self) -> tuple[int, float | None]:
        """The arm that differs most from the control, and its effect."""
        if self.scenario.effect is None:
            return 0, None
        effects = self.arm_effects(self.scenario.effect)[:-1]
        steps = map(math.log, effects) if self.scenario.event_rate else effects
        sizes = [abs(step) for step in steps]
        arm = sizes.index(max(sizes))
        return arm, effects[arm]

    @cached_property
    def chosen_comparison(self) -> int | None:
        """The index of the one contrast that the scenario aims at, if it names one."""
        contrasts = self.analysis.contrasts
        return _planned_arms(self.design, self.scenario.but(contrasts=contrasts)).chosen_comparison

    def check_effect(self, effect: float) -> None:
        """Refuse a further effect that the outcome and the arms cannot have."""
        _planned_arms(self.design, self.scenario.but(effect=effect))

    @property
    def subjects(self) -> int:
        return sum(self.sizes[PLANNED])

    @property
    def runs(self) -> int:
        return self.scenario.runs or USUAL_RUNS

    @property
    def parts(self) -> list[tuple[int, str]]:
        """Each part's batch and the name of its design, in the order of the parts' numbers."""
        return list(product(range(self.scenario.batches), self.designs))

    def _check_memory(self) -> None:
        runs = self.runs + self.scenario.trials_per_batch
        most_cohorts = max(len(sizes) for sizes in self.sizes.values())
        bytes_per_run = self.subjects + 32 * most_cohorts
        if runs * bytes_per_run > _MOST_CELLS:
            raise refusal("runs", "Too many to hold for a trial this large. Lower runs or trials")
        if self.subjects * (self.scenario.cluster_size or 1) > _MOST_PATIENTS:
            raise refusal("cluster_size", f"Limited to {_MOST_PATIENTS:,} patients in all")


def _checked_scenario(design: Design, pilot: Pilot | None, given: dict[str, Any]) -> Scenario:
    """What is given, with defaults from the design and the pilot."""
    given = {key: value for key, value in given.items() if value is not None}
    given.setdefault("runs", min(USUAL_RUNS, design.analysis.replicates))
    given.setdefault("alpha", alpha_of(design))
    if design.outcomes:
        given.setdefault("alternative", design.outcome(given.get("outcome")).alternative)
    if "effect" in given:
        given = with_pilot(given, pilot)
    scenario = Scenario.checked(given)
    _refuse_closed_arms(design, "design")
    _planned_arms(design, scenario)

    if scenario.as_given and pilot is None:
        raise refusal("as_given", "Needs pilot data")
    check_features(design, vars(scenario))
    covariate_names = {covariate.name for covariate in design.covariates}
    unknown = set(scenario.predictors or ()) - covariate_names
    if unknown:
        raise refusal("predictors", f"Not among the covariates: {', '.join(sorted(unknown))}")
    return scenario


def _refuse_closed_arms(design: Design, key: str) -> None:
    if design.closed_arms:
        cause = "A simulated trial cannot have a closed arm. Open it, or leave it out"
        raise refusal(key, cause)


def _planned_arms(design: Design, scenario: Scenario) -> PlannedArms:
    """The effects and the aims, checked against the design's arms as the formulas check them."""
    given = {key: getattr(scenario, key) for key in Aims.model_fields}
    given["arms"] = design.arm_names
    given["factors"] = [factor.name for factor in design.factors or ()] or None
    given["contrasts"] = scenario.contrasts or design.analysis.contrasts
    return PlannedArms.checked(given)


def _arm_effects(design: Design, scenario: Scenario, effect: float) -> tuple[float, ...]:
    return scenario.arm_effects(effect, len(design.arms), len(design.factors or ()))


def _usual_trials(design: Design, spec: AnalysisSpec, scenario: Scenario) -> int:
    if len(design.arms) > 2:
        return _MANY_ARM_TRIALS
    return _FEWER_TRIALS.get(str(spec.statistic), scenario.trials)


def _analysis_spec(design: Design, scenario: Scenario) -> AnalysisSpec:
    asked = AnalysisSpec(
        statistic=scenario.statistic, alternative=scenario.alternative, contrasts=scenario.contrasts
    )
    spec = design.settle(asked).model_copy(update={"level": 1 - scenario.alpha})
    null = null_effect(design.outcomes[0], spec)
    at_margin = _arm_effects(design, scenario.but(proportions=None), null)
    if scenario.risk and not all(0 < scenario.risk + effect < 1 for effect in at_margin):
        raise refusal("risk", "The margin takes the first arm's risk outside 0 to 1")
    return spec


def _outcome(design: Design, scenario: Scenario) -> Outcome:
    """The design's outcome or, if it has none, one of the type that the scenario describes."""
    if design.outcomes or scenario.outcome:
        outcome = design.outcome(scenario.outcome)
        if outcome.type != scenario.kind:
            parameter = PARAMETER_OF_TYPE[outcome.type]
            raise refusal(parameter, f"The {outcome.type} outcome {outcome.name} needs it")
        return outcome
    columns = {"time": "time", "event": "event"} if scenario.event_rate else {}
    return Outcome.model_validate({"name": "outcome", "type": scenario.kind, **columns})


def _resized(design: Design, scenario: Scenario) -> Design:
    if not scenario.n and not scenario.cohort_size:
        return design
    n = scenario.n or sum(design.planned_cohorts)
    size = scenario.cohort_size
    if not size and design.waiting_list:
        size = design.waiting_list.cohort_size
    elif not size and max(design.planned_cohorts) == 1 and n <= limits.PLANNED_COHORTS:
        size = 1  # Those who come singly still do so in a larger trial.
    if size and n > size * limits.PLANNED_COHORTS:
        raise refusal("n", f"A plan is limited to {limits.PLANNED_COHORTS:,} cohorts")
    changed = design.as_json() | {"planned_cohorts": stretched(design.planned_cohorts, size, n)}
    return validated(Design, changed, "The design is not valid with this many subjects")


def _filled(planned: tuple[int, ...], total: int) -> tuple[int, ...]:
    """The planned cohorts, cut short or continued to hold this many."""
    last_size = planned[-1]
    ends = [*accumulate(planned), *range(sum(planned) + last_size, total, last_size)]
    inner_edges = [end for end in ends if end < total]
    return tuple(end - start for start, end in pairwise([0, *inner_edges, total]))


def _rivals(design: Design, subjects: int) -> dict[str, Design]:
    """The usual designs to compare with, unless the planned design is one of them.

    They have no strata or tiers. The one-time design gets the same budget, and all at once.
    """
    unweighted = {"tier": None, "weight": None}
    covariates = tuple(covariate.model_copy(update=unweighted) for covariate in design.covariates)
    defaults = with_defaults({"edition": design.edition}).get("balance", {})
    kept = defaults | design.balance.model_dump(include={"budget", "min_allocations"})
    changes_by_name: dict[str, dict[str, Any]] = {
        COMPLETE: {"balance": Balance(**kept | {"method": "complete"})},
    }
    if design.balanced_or_stratified:
        one_time = Balance(**kept | {"method": "rerandomization"})
        changes_by_name[ONE_TIME] = {"balance": one_time, "planned_cohorts": (subjects,)}
    rivals = {}
    for name, changes in changes_by_name.items():
        rival = design.model_copy(update={"covariates": covariates} | changes)
        if rival.as_json() != design.as_json():
            rivals[name] = rival
    return rivals
