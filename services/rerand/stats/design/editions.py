"""The defaults of each edition of the design.

A design names its edition, and takes from it whatever it leaves out. A design that names none is
edition 1. The row of a released edition never changes: better defaults go into a new edition.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field

from rerand.stats.design.statistics import STATISTICS


@dataclass(frozen=True)
class Defaults:
    """What a design gets for the keys that it leaves out."""

    # The keys of [balance] and [analysis] that a stored design spells out.
    method: str
    distance: str
    rule: Literal["unified", "intersection"]
    budget: int
    schedule: Literal["optimal", "uniform"]
    min_allocations: int
    replicates: int
    level: float

    # These are not stored. They are looked up whenever they are needed.
    q: float
    minimization_q: float
    block_multiples: tuple[int, ...]
    """The block sizes, as multiples of the sum of the ratio."""
    max_imbalance: int
    statistic_at_equal_arms: str
    statistic_at_unequal_arms: str
    statistic_with_cluster_weights: str
    statistic_for_time_to_event: str
    small_below: int
    """A trial is small if it plans fewer subjects than this for each column adjusted for."""
    statistic_in_small_trials: str
    statistic_for_time_to_event_in_small_trials: str
    lin_adjusts_intervals: bool
    """The statistic `adjusted` gives a binary outcome adjusted ratios, as later statistics do."""
    methods_that_conceal_nothing: tuple[str, ...]
    min_allocations_gives_way: bool
    """Whether a small trial that has the default keeps fewer. See `guard`."""
    floors_blinded_cohorts: bool
    """See `blind_floor`."""
    allocates_to_slots: bool
    """At a simple unequal ratio, subjects go to equal slots, which makes their chances exact."""

    @property
    def adjusts(self) -> bool:
        """Whether an outcome that names no statistic is adjusted for covariates, as a rule."""
        return STATISTICS[self.statistic_at_equal_arms].adjusts


EDITION_1 = Defaults(
    method="rerandomization",
    distance="pooled",
    rule="unified",
    budget=10_000,
    schedule="optimal",
    min_allocations=1000,
    replicates=9999,
    level=0.95,
    q=0.75,
    minimization_q=0.8,
    block_multiples=(2, 3),
    max_imbalance=3,
    statistic_at_equal_arms="studentized",
    statistic_at_unequal_arms="adjusted",
    statistic_with_cluster_weights="studentized",
    statistic_for_time_to_event="log-rank",
    small_below=0,
    statistic_in_small_trials="studentized",
    statistic_for_time_to_event_in_small_trials="log-rank",
    lin_adjusts_intervals=False,
    methods_that_conceal_nothing=("pairwise",),
    min_allocations_gives_way=False,
    floors_blinded_cohorts=False,
    allocates_to_slots=False,
)

EDITIONS = {
    1: EDITION_1,
    2: replace(
        EDITION_1,
        statistic_at_equal_arms="ancova",
        statistic_for_time_to_event="adjusted-log-rank",
        small_below=10,
        statistic_in_small_trials="shrunk-ancova",
        statistic_for_time_to_event_in_small_trials="cox",
        lin_adjusts_intervals=True,
        min_allocations=1_000_000,
        methods_that_conceal_nothing=(),
        min_allocations_gives_way=True,
        floors_blinded_cohorts=True,
        allocates_to_slots=True,
    ),
}

NEWEST = max(EDITIONS)
"""The edition that everything which writes a new design gives it."""

_SPELLED_OUT = {
    "balance": ("method", "distance", "rule", "budget", "schedule", "min_allocations"),
    "analysis": ("replicates", "level"),
}


def _require_known(edition: int) -> int:
    if edition in EDITIONS:
        return edition
    known = ", ".join(str(number) for number in EDITIONS)
    message = f"Must be one of: {known}"
    if edition > max(EDITIONS):
        message += f". Edition {edition} needs a newer version of rerand"
    raise ValueError(message)


Edition = Annotated[int, Field(strict=True), AfterValidator(_require_known)]


def with_defaults(design: dict[str, Any]) -> dict[str, Any]:
    """A design that is not yet validated, with its edition's defaults filled in.

    Whatever is malformed is left as it is, for validation to report.
    """
    edition = design.get("edition", 1)
    if edition == 1:
        return design  # The fields' own defaults are read from EDITION_1.
    if type(edition) is not int or edition not in EDITIONS:
        return design

    filled = dict(design)
    for table, keys in _SPELLED_OUT.items():
        given = design.get(table, {})
        if isinstance(given, BaseModel):
            given = given.model_dump(exclude_unset=True)
        if isinstance(given, dict):
            defaults = {key: getattr(EDITIONS[edition], key) for key in keys}
            filled[table] = defaults | given
    return filled


def without_defaults(brief: dict[str, Any], stored: dict[str, Any]) -> dict[str, Any]:
    """The reverse of `with_defaults`, for a design that was dumped without its fields' defaults.

    Those are edition 1's. So a value that equals one may have been chosen, and is put back.
    """
    defaults = EDITIONS[stored.get("edition", 1)]
    shortened = dict(brief)
    for table, keys in _SPELLED_OUT.items():
        chosen = dict(shortened.pop(table, {}))
        for key in keys:
            chosen[key] = stored[table][key]
            if chosen[key] == getattr(defaults, key):
                del chosen[key]
        if chosen:
            shortened[table] = chosen
    return shortened


def upgrade_advice(edition: int) -> str | None:
    """One line on what the author of a new design loses by an earlier edition, if it has one."""
    if edition >= NEWEST:
        return None
    return (
        f"This design is edition {edition}. With edition = {NEWEST}, the default test adjusts for "
        "the covariates, and small trials leave more to chance."
    )
