"""A baseline column. Unless it says otherwise, the arms are balanced on it."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from rerand import limits
from rerand.stats.design.base import (
    Count,
    Level,
    NamedColumn,
    Names,
    Number,
    Weight,
    refuse,
    repeats,
)

DOMAINS = {"log": (0.0, False), "log1p": (-1.0, False), "sqrt": (0.0, True)}
"""Where each transform begins, and whether that point is included."""


class Covariate(NamedColumn):
    type: Literal["continuous", "categorical"]
    levels: tuple[Level, ...] | None = Field(None, max_length=limits.CODED_COVARIATES + 1)
    level_aliases: dict[Level, Names] | None = Field(None, description="Each level's other names")
    min: Number | None = None
    max: Number | None = None
    transform: Literal["log", "log1p", "sqrt"] | None = None
    missing: Literal["refuse", "mean"] = "refuse"
    tier: Annotated[Count, Field(le=limits.TIERS)] | None = Field(
        None, description="1 for the covariates that matter most"
    )
    weight: Weight | None = Field(
        None, description="In the Euclidean distance and in minimization. By default, 1"
    )
    cuts: tuple[Number, ...] | None = Field(
        None,
        min_length=1,
        max_length=limits.CUTS,
        description="For minimization: the values at which each next level begins",
    )

    balance: StrictBool | None = Field(
        None, description="False to collect it and adjust for it, but not to balance on it"
    )

    @property
    def is_unbalanced(self) -> bool:
        """Whether it has `balance = false`, so that no assignment depends on it."""
        return self.balance is False

    @property
    def columns(self) -> list[str]:
        """Its names once coded. A categorical covariate has one for each level but its first."""
        if self.levels:
            return [f"{self.name}={level}" for level in self.levels[1:]]
        if self.transform:
            return [f"{self.transform}({self.name})"]
        return [self.name]

    @property
    def width(self) -> int:
        """How many columns it has once coded."""
        return len(self.levels) - 1 if self.levels else 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.type == "categorical":
            problems = self.misplaced("continuous covariates", "min", "max", "transform", "cuts")
            problems += self._level_problems()
        else:
            problems = self.misplaced("categorical covariates", "levels", "level_aliases")
            problems += self._cut_problems()
        if self.is_unbalanced:
            problems += self.misplaced("covariates that are balanced", "tier", "weight", "cuts")
        refuse([*problems, *self._range_problems()])
        return self

    def _level_problems(self) -> Iterator[str]:
        levels = self.levels or ()
        if len(levels) < 2:
            yield "A categorical covariate needs two or more levels"
        spellings = list(levels)
        for level, aliases in (self.level_aliases or {}).items():
            if level not in levels:
                yield f"level_aliases: '{level}' is not a level"
            spellings += aliases
        spellings += self.missing_codes or ()
        yield from repeats("level", spellings)

    def _cut_problems(self) -> Iterator[str]:
        if not self.cuts:
            return
        if list(self.cuts) != sorted(set(self.cuts)):
            yield "cuts: list them from the lowest to the highest, each once"
        below_min = self.min is not None and min(self.cuts) < self.min
        above_max = self.max is not None and max(self.cuts) > self.max
        if below_min or above_max:
            yield "cuts: each must lie between min and max"
        if self.transform:
            domain_start, _ = DOMAINS[self.transform]
            if min(self.cuts) <= domain_start:
                yield f"cuts: they apply before the transform, so must be above {domain_start:g}"

    def _range_problems(self) -> Iterator[str]:
        if self.max is None:
            return
        if self.min is not None and self.min > self.max:
            yield "min is above max"
        if self.transform:
            domain_start, _ = DOMAINS[self.transform]
            if self.max <= domain_start:
                yield f"max leaves no values that the {self.transform} transform takes"
