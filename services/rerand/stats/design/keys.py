"""The keys of a design, and what follows from them. `trial.Design` adds the checks."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Annotated

from pydantic import Field, StrictBool

from rerand import limits
from rerand.stats.design import allowances, editions
from rerand.stats.design.arms import (
    Arm,
    Contrast,
    ContrastKeys,
    Factor,
    against_control,
    contrast_from,
    factorial_contrasts,
)
from rerand.stats.design.balance import Balance
from rerand.stats.design.base import Count, DesignSection, Level, Names
from rerand.stats.design.covariates import Covariate
from rerand.stats.design.distances import DISTANCES, DistanceFacts
from rerand.stats.design.methods import METHODS, MethodFacts
from rerand.stats.design.outcomes import AnalysisPlan, Clusters, Outcome, OutcomeColumn
from rerand.stats.design.slots import Slots, shares_among, slots_of
from rerand.stats.design.waiting import WaitingList
from rerand.text import Label, Slug, fold

Ceiling = Annotated[Count, Field(le=limits.TRIAL_SUBJECTS)]

_KINDS_BY_STRICTNESS = ("number", "time", "code", "binary")


class DesignKeys(DesignSection):
    """A design whose keys are each valid, though they may not yet agree with one another."""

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
    arms: tuple[Arm, ...] = Field(description="Two to eight. The last is the control")
    factors: tuple[Factor, ...] | None = Field(
        None,
        min_length=2,
        max_length=limits.FACTORS,
        description="The treatments of a factorial trial. Their combinations are its arms",
    )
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

    @property
    def defaults(self) -> editions.Defaults:
        """The defaults of the design's edition."""
        return editions.EDITIONS[self.edition]

    # The arms

    @cached_property
    def shares(self) -> tuple[Fraction, ...]:
        """Each arm's share while all are open. Exact, since the count rule asks what is whole."""
        weights = [Fraction(str(arm.weight)) for arm in self.arms]
        return tuple(weight / sum(weights) for weight in weights)

    @property
    def share(self) -> Fraction:
        """ω, the first arm's share."""
        return self.shares[0]

    @property
    def ratio(self) -> tuple[int, ...]:
        """The arms' weights as whole numbers in lowest terms."""
        return _lowest_terms(tuple(arm.weight for arm in self.arms))

    @property
    def has_equal_arms(self) -> bool:
        return max(self.ratio) == 1

    def arm_name(self, arm: int) -> str:
        return self.arms[arm].name

    @property
    def arm_names(self) -> list[str]:
        return [arm.name for arm in self.arms]

    @property
    def open_arms(self) -> tuple[int, ...]:
        """The indices of the arms that no amendment has closed."""
        return tuple(index for index, arm in enumerate(self.arms) if not arm.closed)

    @property
    def closed_arms(self) -> list[Arm]:
        return [arm for arm in self.arms if arm.closed]

    @property
    def closable_arms(self) -> list[Arm]:
        """Those of which an amendment could close one. The control and one other must stay open."""
        if self.factors or len(self.open_arms) <= 2:
            return []
        return [arm for arm in self.arms[:-1] if not arm.closed]

    @property
    def chances(self) -> tuple[Fraction, ...]:
        """The chance of each arm that the next subject is promised. A closed arm's is 0."""
        return shares_among(self.open_arms, self.ratio)

    def contrasts(self, chosen: Sequence[ContrastKeys] | None = None) -> list[Contrast]:
        """What is compared: these, or the design's own, or else each arm against the control."""
        chosen = chosen or self.analysis.contrasts
        if chosen:
            return [contrast_from(keys, self.arm_names) for keys in chosen]
        if self.factors:
            return factorial_contrasts(self.factors)
        return against_control(self.arm_names)

    # The slots

    @property
    def merges_slots(self) -> bool:
        """Whether subjects go to equal slots, of which some arm has several.

        The slots are alike in every rule, so each subject's chance of an arm is exactly its share.
        """
        if self.has_equal_arms or sum(self.ratio) > limits.SLOTS:
            return False
        if self.method.needs_slots:
            return True
        return self.method.takes_slots and self.defaults.allocates_to_slots

    @property
    def slots(self) -> tuple[int, ...]:
        """The arm of each slot. A method allocates to slots, and the distance is between them."""
        return self._slots.arms

    @property
    def open_slots(self) -> tuple[int, ...]:
        return self._slots.open

    @property
    def slot_shares(self) -> tuple[Fraction, ...]:
        """Each slot's share of the next subjects. A closed arm's slots have 0."""
        return self._slots.shares

    @property
    def _slots(self) -> Slots:
        return slots_of(self.ratio, self.open_arms, merged=self.merges_slots)

    @property
    def has_equal_slots(self) -> bool:
        open_shares = {share for share in self.slot_shares if share}
        return len(open_shares) == 1

    @property
    def has_exact_chances(self) -> bool:
        """Whether every subject's chance of an arm is exactly as stated, whatever their values."""
        return self.has_equal_slots or self.method.holds_any_ratio

    @property
    def slot_exchanges(self) -> int:
        """Half the ways to exchange the open slots that are equal. For two slots, it is 1."""
        equal_slots = Counter(share for share in self.slot_shares if share)
        exchanges = math.prod(math.factorial(count) for count in equal_slots.values())
        return max(1, exchanges // 2)

    @property
    def slot_freedom(self) -> int:
        """The open slots less one. With no balancing, M averages this many times its rank."""
        return len(self.open_slots) - 1

    # The method and the distance

    @property
    def method(self) -> MethodFacts:
        return METHODS[self.balance.method]

    @property
    def distance(self) -> DistanceFacts:
        return DISTANCES[self.balance.distance]

    @property
    def q(self) -> float:
        """The chance that a biased coin makes the better choice."""
        if self.method.minimizes:
            return self.balance.q or self.defaults.minimization_q
        return self.balance.q or self.defaults.q

    @property
    def block_sizes(self) -> tuple[int, ...]:
        if self.balance.block_sizes:
            return self.balance.block_sizes
        smallest_block = sum(self.ratio)
        return tuple(multiple * smallest_block for multiple in self.defaults.block_multiples)

    @property
    def max_imbalance(self) -> int:
        return self.balance.max_imbalance or self.defaults.max_imbalance

    @property
    def has_threshold(self) -> bool:
        """Whether a cohort is drawn again until its distance is below a threshold."""
        if "rerandomize" in self.method.options:
            return bool(self.balance.rerandomize)
        return self.method.has_threshold

    @property
    def has_budget(self) -> bool:
        """Whether `balance.budget` decides how many draws are made."""
        return self.has_threshold or self.method.takes_best

    @property
    def is_mahalanobis(self) -> bool:
        """Whether the distance is the plain Mahalanobis distance of `balanced`, over everyone."""
        has_tiers = any(covariate.tier for covariate in self.covariates)
        return self.distance.mahalanobis and not has_tiers

    @property
    def has_chi_squared_distance(self) -> bool:
        """Whether M is about χ² with no balancing, with its rank × `slot_freedom` as its mean."""
        return self.is_mahalanobis or self.balance.distance == "per-cohort"

    def possible_allocations(self, size: int) -> int:
        """How many allocations to expect of a cohort that is yet to come."""
        if self.method.makes_pairs:
            coins = (size + 1) // 2
            return min(allowances.MOST_WAYS, 1 << coins)
        return allowances.possible_allocations(size, self.slot_shares)

    # The covariates

    @property
    def balanced(self) -> list[Covariate]:
        """The covariates in the distance: all but the strata and those with `balance = false`."""
        return [
            covariate
            for covariate in self.covariates
            if covariate.name not in self.balance.strata and not covariate.is_unbalanced
        ]

    @property
    def unbalanced(self) -> list[Covariate]:
        """The covariates with `balance = false`. No assignment depends on them."""
        return [covariate for covariate in self.covariates if covariate.is_unbalanced]

    @property
    def balanced_or_stratified(self) -> list[Covariate]:
        """The covariates that the allocation may read: all but those with `balance = false`."""
        return [covariate for covariate in self.covariates if not covariate.is_unbalanced]

    @property
    def kept_alike(self) -> list[Covariate]:
        """The covariates that this method does read. For some methods, those are the strata."""
        if self.method.balances:
            return self.balanced_or_stratified
        return self.stratified

    @property
    def only_collected(self) -> list[Covariate]:
        """The covariates that are not in `kept_alike`."""
        read = {covariate.name for covariate in self.kept_alike}
        return [covariate for covariate in self.covariates if covariate.name not in read]

    @property
    def unbalanced_columns(self) -> list[str]:
        """The names of the coded covariates with `balance = false`."""
        return _column_names(self.unbalanced)

    @property
    def stratified(self) -> list[Covariate]:
        """The covariates whose levels make up the strata."""
        strata = self.balance.strata
        return [covariate for covariate in self.covariates if covariate.name in strata]

    @property
    def width(self) -> int:
        """p, the number of coded covariates in the distance."""
        return sum(covariate.width for covariate in self.balanced)

    @property
    def most_strata(self) -> int:
        return math.prod(len(covariate.levels or ()) for covariate in self.stratified)

    @property
    def columns(self) -> list[str]:
        """The names of all coded covariates."""
        return _column_names(self.covariates)

    def column_indices(self, covariates: Iterable[Covariate]) -> list[int]:
        """Where these covariates are among `columns`, in increasing order."""
        names = {covariate.name for covariate in covariates}
        indices: list[int] = []
        start = 0
        for covariate in self.covariates:
            if covariate.name in names:
                indices += range(start, start + covariate.width)
            start += covariate.width
        return indices

    # The sites

    @cached_property
    def site_covariate(self) -> Covariate | None:
        """The covariate that is also the site, if there is one."""
        if not self.site_column:
            return None
        for covariate in self.covariates:
            if fold(covariate.name) == fold(self.site_column):
                return covariate
        return None

    @property
    def known_sites(self) -> tuple[str, ...] | None:
        """The sites that may enroll, or None if any may."""
        if self.site_covariate:
            return self.site_covariate.levels
        return self.sites

    # The outcomes

    def adjustment_set(self, outcome: Outcome) -> list[Covariate]:
        """What an adjusting statistic adjusts the outcome for: `adjust_for`, and the strata."""
        if outcome.adjust_for is None:
            return list(self.covariates)
        names = {*outcome.adjust_for, *self.balance.strata}
        return [covariate for covariate in self.covariates if covariate.name in names]

    def adjusted_columns(self, outcome: Outcome) -> list[int]:
        """Where the outcome's adjustment set is among `columns`."""
        return self.column_indices(self.adjustment_set(outcome))

    @property
    def outcome_columns(self) -> dict[str, OutcomeColumn]:
        """Outcomes may share a column, which then meets the strictest of their demands."""
        uses: dict[str, list[OutcomeColumn]] = {}
        for outcome in self.outcomes:
            for column in outcome.columns:
                uses.setdefault(column.name, []).append(column)
        return {name: _strictest(columns) for name, columns in uses.items()}


@lru_cache(maxsize=128)
def _lowest_terms(weights: tuple[float, ...]) -> tuple[int, ...]:
    fractions = [Fraction(str(weight)) for weight in weights]
    denominator = math.lcm(*(fraction.denominator for fraction in fractions))
    whole_numbers = [int(fraction * denominator) for fraction in fractions]
    divisor = math.gcd(*whole_numbers)
    return tuple(number // divisor for number in whole_numbers)


def _column_names(covariates: Iterable[Covariate]) -> list[str]:
    names = []
    for covariate in covariates:
        names += covariate.columns
    return names


def _strictest(columns: list[OutcomeColumn]) -> OutcomeColumn:
    """One column as several outcomes use it, with the event codes of them all."""
    by_strictness = sorted(columns, key=lambda column: _KINDS_BY_STRICTNESS.index(column.kind))
    event_codes: set[int] = set()
    for column in columns:
        event_codes.update(column.event_codes)
    return replace(by_strictness[-1], event_codes=tuple(sorted(event_codes)))
