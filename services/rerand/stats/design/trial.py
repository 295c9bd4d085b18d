"""A whole design."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, model_validator

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.stats.allocation import budgets, distances, methods
from rerand.stats.design import balance as balancing
from rerand.stats.design import editions, workload
from rerand.stats.design.balance import Balance
from rerand.stats.design.base import Count, DesignSection, Level, Names, Positive, refuse, repeats
from rerand.stats.design.covariates import Covariate
from rerand.stats.design.outcomes import (
    AnalysisPlan,
    AnalysisSpec,
    Clusters,
    Outcome,
    OutcomeColumn,
)
from rerand.stats.design.waiting import WaitingList
from rerand.text import Label, Slug, fold

Ceiling = Annotated[Count, Field(le=limits.TRIAL_SUBJECTS)]


class Arm(DesignSection):
    name: Label
    weight: Positive = 1


class Design(DesignSection):
    """Changes only by a recorded amendment. docs/design.md describes every key.

    `planned_size` and `cohort_size` may stand in place of `planned_cohorts`.
    """

    name: Slug
    # Edition 1 is left out when a design is written, since its digest is taken without the key.
    edition: editions.Edition = Field(
        1,
        exclude_if=lambda edition: edition == 1,
        description="Which set of defaults and rules applies: 1 or 2",
    )
    id_column: Label = "id"
    id_aliases: Names | None = None
    site_column: Label | None = None
    site_aliases: Names | None = Field(None, description="Other names of the site's column")
    sites: tuple[Level, ...] | None = Field(
        None, min_length=1, max_length=limits.SITES, description="By default, any site may enroll"
    )
    blinded: StrictBool = False
    practice: StrictBool = Field(False, description="For training, and marked so everywhere")
    arms: tuple[Arm, ...]
    planned_cohorts: tuple[Annotated[Count, Field(le=limits.COHORT_SUBJECTS)], ...] = Field(
        min_length=1, max_length=limits.PLANNED_COHORTS
    )
    ceiling: Ceiling | None = Field(None, description="The most subjects that may enroll")
    site_ceilings: dict[Level, Ceiling] | None = None
    confirmations: Names | None = Field(None, description="Each subject needs these first")
    covariates: tuple[Covariate, ...] = Field(min_length=1, max_length=limits.CODED_COVARIATES)
    outcomes: tuple[Outcome, ...] = Field(
        (), max_length=limits.OUTCOMES, description="The first is the primary outcome"
    )
    balance: Balance = Field(default_factory=Balance)
    waiting_list: WaitingList | None = None
    clusters: Clusters | None = None
    analysis: AnalysisPlan = Field(default_factory=AnalysisPlan)

    def __hash__(self) -> int:
        return hash((self.name, len(self.planned_cohorts), self.balance.budget))

    @property
    def defaults(self) -> editions.Defaults:
        """The defaults of the design's edition."""
        return editions.EDITIONS[self.edition]

    @cached_property
    def share(self) -> Fraction:
        """ω, the first arm's share. Exact, since the count rule asks whether ω·n is whole."""
        first, second = (Fraction(str(arm.weight)) for arm in self.arms)
        return first / (first + second)

    @property
    def method(self) -> methods.Method:
        return methods.named(self.balance.method)

    @property
    def score(self) -> distances.Score:
        return distances.named(self.balance.distance)

    @property
    def distance(self) -> distances.Score:
        return self.score

    @property
    def has_threshold(self) -> bool:
        return self.method.has_threshold(self)

    @property
    def has_budget(self) -> bool:
        return self.method.has_budget(self)

    @property
    def is_mahalanobis(self) -> bool:
        return self.score.is_mahalanobis(self)

    def possible_allocations(self, size: int) -> int:
        return self.method.ways(self, size)

    @property
    def balanced(self) -> list[Covariate]:
        """The covariates in the distance: all but the strata."""
        return [c for c in self.covariates if c.name not in self.balance.strata]

    @property
    def width(self) -> int:
        """p, the number of coded covariates in the distance."""
        return sum(covariate.width for covariate in self.balanced)

    @property
    def most_strata(self) -> int:
        strata = (c for c in self.covariates if c.name in self.balance.strata)
        return math.prod(len(covariate.levels or ()) for covariate in strata)

    @property
    def columns(self) -> list[str]:
        """The names of all coded covariates."""
        return [column for covariate in self.covariates for column in covariate.columns]

    @cached_property
    def site_covariate(self) -> Covariate | None:
        """The covariate that is also the site, if the arms are balanced on it."""
        column = self.site_column and fold(self.site_column)
        return next((c for c in self.covariates if fold(c.name) == column), None)

    @property
    def known_sites(self) -> tuple[str, ...] | None:
        return self.site_covariate.levels if self.site_covariate else self.sites

    @property
    def outcome_columns(self) -> dict[str, OutcomeColumn]:
        """Outcomes may share a column, which then meets the strictest of their demands."""
        columns = [column for outcome in self.outcomes for column in outcome.columns]
        order = ["number", "time", "code", "binary"]
        strictest = {c.name: c for c in sorted(columns, key=lambda c: order.index(c.kind))}
        event_codes: dict[str, set[int]] = {column.name: set() for column in columns}
        for column in columns:
            event_codes[column.name].update(column.event_codes)
        return {
            name: replace(strictest[name], event_codes=tuple(sorted(codes)))
            for name, codes in event_codes.items()
        }

    def arm_name(self, arm: int) -> str:
        return self.arms[arm].name

    def outcome(self, name: str | None) -> Outcome:
        for outcome in self.outcomes:
            if name in (None, outcome.name):
                return outcome
        names = ", ".join(o.name for o in self.outcomes) or "none"
        fault = Fault(f"Unknown outcome. The design has: {names}", column="outcome")
        raise InputError("The analysis is not valid", [fault])

    def settle(self, asked: AnalysisSpec) -> AnalysisSpec:
        """The question with all its defaults spelled out."""
        outcome = self.outcome(asked.outcome)
        weighting = asked.weighting or outcome.weighting or ("equal" if self.clusters else None)
        usual = self._default_statistic(outcome, weighting)
        alternative = asked.alternative or outcome.alternative
        margin = outcome.margin if alternative == outcome.alternative else None
        settled = AnalysisSpec(
            outcome=outcome.name,
            statistic=asked.statistic or outcome.statistic or usual,
            alternative=alternative,
            margin=(margin if asked.margin is None else asked.margin) or None,
            level=asked.level or self.analysis.level,
            weighting=weighting,
        )
        faults = [Fault(cause, column=key) for key, cause in outcome.objections(settled)]
        if weighting and not self.clusters:
            faults.append(Fault("Only a trial of clusters has weights", column="weighting"))
        elif weighting == "size" and self.clusters and not self.clusters.size:
            faults.append(Fault("The design needs clusters.size for this", column="weighting"))
        if faults:
            raise InputError("The analysis is not valid", faults)
        return settled

    def _default_statistic(self, outcome: Outcome, weighting: str | None) -> str:
        if outcome.time:
            return self.defaults.statistic_for_time_to_event
        if weighting not in (None, "equal"):
            return self.defaults.statistic_with_cluster_weights
        if self.share == 0.5:
            return self.defaults.statistic_at_equal_arms
        return self.defaults.statistic_at_unequal_arms

    @property
    def prespecified(self) -> list[AnalysisSpec]:
        own = [AnalysisSpec(outcome=outcome.name) for outcome in self.outcomes]
        return [self.settle(asked) for asked in (*own, *(self.analysis.prespecified or ()))]

    def as_json(self) -> dict[str, Any]:
        """With defaults spelled out, so that a stored design never changes its meaning."""
        return self.model_dump(mode="json", exclude_none=True)

    @model_validator(mode="before")
    @classmethod
    def _fill_in_defaults(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return editions.with_defaults(data)

    @model_validator(mode="before")
    @classmethod
    def _plan_from_size(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not data.keys() & {"planned_size", "cohort_size"}:
            return data
        rest = dict(data)
        listed = (
            waiting.get("cohort_size")
            if isinstance(waiting := data.get("waiting_list"), dict)
            else None
        )
        total, usual = rest.pop("planned_size", None), rest.pop("cohort_size", listed)
        if "planned_cohorts" in rest or not all(type(n) is int and n > 0 for n in (total, usual)):
            raise ValueError(
                "Give either planned_cohorts, or planned_size and cohort_size as whole numbers"
            )
        return rest | {"planned_cohorts": even_cohorts(total, usual)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse([*self._arm_problems(), *self._column_problems(), *self._site_problems()])
        refuse([*balancing.problems(self), *self._analysis_problems()])
        refuse(workload.problems(self))
        refuse(budgets.problems(self))
        return self

    def _arm_problems(self) -> Iterator[str]:
        if len(self.arms) != 2:
            yield "arms: there must be exactly two arms"
        elif max(self.share, 1 - self.share) > limits.RATIO * min(self.share, 1 - self.share):
            yield f"arms: the ratio of the weights is limited to {limits.RATIO}:1"
        yield from repeats("arm", [arm.name for arm in self.arms])

    def _column_problems(self) -> Iterator[str]:
        names = [self.id_column, *(self.id_aliases or ()), *(self.site_aliases or ())]
        names += [self.site_column] if self.site_column and not self.site_covariate else []
        names += [self.clusters.patient_column] if self.clusters else []
        named: list[Covariate | OutcomeColumn] = [*self.covariates, *self.outcome_columns.values()]
        names += [name for column in named for name in (column.name, *(column.aliases or ()))]
        yield from repeats("column", [*names, *(self.confirmations or ())])
        yield from repeats("outcome", [outcome.name for outcome in self.outcomes])
        for column in (column for outcome in self.outcomes for column in outcome.columns):
            if column.levels != self.outcome_columns[column.name].levels:
                yield f"outcomes: those that share the column {column.name} need the same levels"
        if (width := len(self.columns)) > limits.CODED_COVARIATES:
            yield f"covariates: {width} once coded; the limit is {limits.CODED_COVARIATES}"

    def _site_problems(self) -> Iterator[str]:
        yield from repeats("site", self.sites or ())
        if self.sites and (self.site_covariate or not self.site_column):
            yield "sites: needs a site_column that is not a covariate, whose levels would list them"
        if (by := self.site_covariate) and (by.type != "categorical" or by.missing != "refuse"):
            yield "site_column: as a covariate, it must be categorical and never missing"
        if not self.site_column:
            yield from self.misplaced(
                "a design with a site_column", "site_aliases", "site_ceilings"
            )
        for site in self.site_ceilings or ():
            if site not in (self.known_sites or [site]):
                yield f"site_ceilings: {site} is not one of the sites"

    def _analysis_problems(self) -> Iterator[str]:
        if self.clusters and (size := self.clusters.size):
            fitting = (c for c in self.covariates if not c.levels and c.missing == "refuse")
            if not any(c.name == size and (c.min or 0) > 0 for c in fitting):
                yield "clusters.size: must be a continuous covariate, never missing, with min > 0"
        if self.clusters and any(outcome.time for outcome in self.outcomes):
            yield "outcomes: a trial of clusters cannot test a time to event"
        own = [AnalysisSpec(outcome=outcome.name) for outcome in self.outcomes]
        for asked in (*own, *(self.analysis.prespecified or ())):
            try:
                self.settle(asked)
            except InputError as error:
                yield from (f"The analysis of {asked.outcome}: {fault}" for fault in error.faults)


def even_cohorts(total: int, usual: int) -> list[int]:
    """Cohorts of the usual size. A remainder under half of it joins the last one."""
    count = max(1, (2 * total + usual) // (2 * usual))
    if count > limits.PLANNED_COHORTS:
        raise ValueError(f"A plan is limited to {limits.PLANNED_COHORTS:,} cohorts")
    return [usual] * (count - 1) + [total - usual * (count - 1)]
