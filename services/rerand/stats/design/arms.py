"""The arms of a design, the factors that may give them, and the contrasts between them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import Field, StrictBool, TypeAdapter, ValidationError, model_validator

from rerand import limits
from rerand.stats.design.base import DesignSection, Level, Number, Positive, refuse, repeats
from rerand.text import Label

_SUM_TOLERANCE = 1e-9


class Arm(DesignSection):
    name: Label
    weight: Positive = 1
    closed: Literal[True] | None = Field(
        None, description="It takes no more subjects. Only an amendment closes an arm"
    )
    closed_on_outcomes: StrictBool | None = Field(
        None, description="Whether the decision to close it looked at this trial's outcomes"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.closed:
            refuse(self.misplaced("a closed arm", "closed_on_outcomes"))
        elif self.closed_on_outcomes is None:
            raise ValueError(
                "A closed arm needs closed_on_outcomes, which says whether the decision looked at "
                "this trial's outcomes: true or false"
            )
        return self


class Factor(DesignSection):
    """One of the treatments that a factorial trial crosses."""

    name: Label
    levels: tuple[Level, Level] | None = Field(
        None, description='The treatment and then its control. By default, NAME and "no NAME"'
    )

    @property
    def level_names(self) -> tuple[str, str]:
        return self.levels or (self.name, f"no {self.name}")

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse(repeats("level", self.level_names))
        return self


class ContrastKeys(DesignSection):
    """A comparison as a design or a request writes it: a pair of arms, or a weight for each."""

    name: Label | None = Field(None, description="A pair needs none")
    arms: tuple[Label, Label] | None = Field(None, description="The first against the second")
    weights: dict[Label, Number] | None = Field(
        None,
        max_length=limits.ARMS,
        description="By the arm's name. The positive ones add up to 1, and the negative ones to −1",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.arms is None) == (self.weights is None):
            raise ValueError("A contrast needs either arms or weights")
        if self.arms and self.arms[0] == self.arms[1]:
            raise ValueError("A contrast needs two different arms")
        if self.weights is not None:
            if not self.name:
                raise ValueError("A contrast with weights needs a name")
            if not _compares_two_means(list(self.weights.values())):
                raise ValueError(
                    "The positive weights must add up to 1, and the negative ones to −1. To weigh "
                    "three arms alike, give each 0.333"
                )
        return self

    @property
    def weights_by_name(self) -> dict[str, float]:
        """With each side scaled to add up to exactly 1, since thirds can only be rounded."""
        if self.arms:
            first, second = self.arms
            return {first: 1.0, second: -1.0}
        weights = self.weights or {}
        positive, negative = _side_totals(list(weights.values()))
        scaled = {}
        for name, weight in weights.items():
            side_total = positive if weight > 0 else negative
            scaled[name] = weight / side_total
        return scaled

    @cached_property
    def signature(self) -> list[tuple[str, float]]:
        """What two ways of writing the same contrast have in common."""
        weights = self.weights_by_name
        return sorted((name, round(weight, 9)) for name, weight in weights.items() if weight)


def _side_totals(weights: Sequence[float]) -> tuple[float, float]:
    positive = sum(weight for weight in weights if weight > 0)
    negative = sum(-weight for weight in weights if weight < 0)
    return positive, negative


def _compares_two_means(weights: Sequence[float]) -> bool:
    """Whether each side adds up to 1, but for rounding to two decimals."""
    return all(abs(total - 1) <= 0.02 + _SUM_TOLERANCE for total in _side_totals(weights))


@dataclass(frozen=True)
class Contrast:
    """A weighted sum of the arms' effects. The weights add up to 0."""

    name: str
    kind: Literal["pair", "weighted", "main-effect", "interaction"]
    weights: tuple[float, ...]
    """One for each arm of the design."""

    @property
    def arms(self) -> tuple[int, ...]:
        """The arms that it involves, with those of positive weight first."""
        positive = [arm for arm, weight in enumerate(self.weights) if weight > 0]
        negative = [arm for arm, weight in enumerate(self.weights) if weight < 0]
        return (*positive, *negative)


def contrast_from(keys: ContrastKeys, arm_names: Sequence[str]) -> Contrast:
    """The contrast that these keys describe. They must name only these arms."""
    weights_by_name = keys.weights_by_name
    weights = tuple(weights_by_name.get(name, 0.0) for name in arm_names)
    if keys.arms:
        return Contrast(keys.name or " against ".join(keys.arms), "pair", weights)
    return Contrast(str(keys.name), "weighted", weights)


def against_control(arm_names: Sequence[str]) -> list[Contrast]:
    """Each arm against the last."""
    *treatments, control = arm_names
    pairs = [ContrastKeys(arms=(treatment, control)) for treatment in treatments]
    return [contrast_from(pair, arm_names) for pair in pairs]


def factorial_arm_names(factors: Sequence[Factor]) -> list[str]:
    """Every combination of levels. The first has every treatment, and the last has none."""
    combinations = itertools.product(*(factor.level_names for factor in factors))
    return [" + ".join(levels) for levels in combinations]


def factorial_contrasts(factors: Sequence[Factor]) -> list[Contrast]:
    """The main effects, and then the interactions of two factors and of three.

    A main effect is a factor's effect, averaged over the levels of the others. An interaction is
    how much one factor's effect changes with the level of another.
    """
    signs_by_arm = list(itertools.product((1, -1), repeat=len(factors)))
    contrasts = []
    for order in range(1, len(factors) + 1):
        arms_averaged = 2 ** (len(factors) - order)
        for chosen in itertools.combinations(range(len(factors)), order):
            name = " × ".join(factors[index].name for index in chosen)
            products = [math.prod(signs[index] for index in chosen) for signs in signs_by_arm]
            weights = tuple(product / arms_averaged for product in products)
            if order == 1:
                contrasts.append(Contrast(name, "main-effect", weights))
            else:
                contrasts.append(Contrast(name, "interaction", weights))
    return contrasts


_FACTORS = TypeAdapter(tuple[Factor, ...])


def with_factorial_arms(design: dict[str, Any]) -> dict[str, Any]:
    """A design that is not yet validated, with the arms of its factors if it lists none.

    Malformed factors get stand-in arms, so that validation reports the factors alone.
    """
    if "arms" in design or design.get("factors") is None:
        return design
    try:
        factors = _FACTORS.validate_python(design["factors"])
    except ValidationError:
        factors = ()
    names = ["first", "second"]
    if 2 <= len(factors) <= limits.FACTORS:
        names = factorial_arm_names(factors)
    return design | {"arms": [{"name": name} for name in names]}
