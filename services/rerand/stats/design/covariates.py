"""A column on which the arms are balanced."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rerand import limits
from rerand.stats.design.base import Column, Count, Level, Names, Number, Weight, refuse, repeats

DOMAINS = {"log": (0.0, False), "log1p": (-1.0, False), "sqrt": (0.0, True)}
"""Where each transform begins, and whether that point is included."""


class Covariate(Column):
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
    weight: Weight | None = Field(None, description="In the Euclidean distance. By default, 1")

    @property
    def columns(self) -> list[str]:
        """Once coded. A categorical covariate has one for each level but its first."""
        if self.levels:
            return [f"{self.name}={level}" for level in self.levels[1:]]
        return [f"{self.transform}({self.name})" if self.transform else self.name]

    @property
    def width(self) -> int:
        return len(self.levels) - 1 if self.levels else 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.type == "categorical":
            problems = self.misplaced("continuous covariates", "min", "max", "transform")
            levels, aliases = self.levels or (), self.level_aliases or {}
            if len(levels) < 2:
                problems.append("A categorical covariate needs two or more levels")
            problems += [f"level_aliases: '{a}' is not a level" for a in aliases if a not in levels]
            others = [name for names in aliases.values() for name in names]
            problems += repeats("level", [*levels, *others, *(self.missing_codes or ())])
        else:
            problems = self.misplaced("categorical covariates", "levels", "level_aliases")
        if self.min is not None and self.max is not None and self.min > self.max:
            problems.append("min is above max")
        if self.transform and self.max is not None and self.max <= DOMAINS[self.transform][0]:
            problems.append(f"max leaves no values that the {self.transform} transform takes")
        refuse(problems)
        return self
