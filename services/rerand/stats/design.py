"""The design of a trial: what is balanced, how hard, and what is measured."""

from collections import Counter
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from rerand import limits
from rerand.stats import budgets, workload
from rerand.text import Label, Slug, fold

Statistic = Literal["studentized", "difference"]
Alternative = Literal["two-sided", "greater", "less"]

Number = Annotated[
    float, Field(strict=True, allow_inf_nan=False, ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)
]
Count = Annotated[int, Field(strict=True, ge=1)]
Level = Annotated[Label, BeforeValidator(lambda v: str(v) if type(v) is int else v)]

DOMAINS = {"log": (0.0, False), "log1p": (-1.0, False), "sqrt": (0.0, True)}
"""Where each transform begins, and whether that point is included."""


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    unsupported: ClassVar[dict[str, tuple[Any, ...] | None]] = {}
    """Options of the design language that this version lacks: some values of a key, or all."""

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_unsupported(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """Beside the section's other faults, not in place of them."""
        if not isinstance(data, dict):
            return handler(data)
        refused = {}
        for key, values in cls.unsupported.items():
            if values is None and data.get(key) not in (None, []):
                refused[key] = f"The option {key} is not supported yet"
            elif values is not None and data.get(key) in values:
                refused[key] = f"{key} = {str(data[key]).lower()} is not supported yet"
        rest = {k: v for k, v in data.items() if cls.unsupported.get(k, ()) is not None}
        if not refused:
            return handler(rest)
        errors: list[Any] = [
            {"type": "value_error", "loc": (key,), "input": None, "ctx": {"error": message}}
            for key, message in refused.items()
        ]
        try:
            handler(rest)
        except ValidationError as error:
            errors += [e for e in error.errors() if not refused.keys() & e["loc"][:1]]
        raise ValidationError.from_exception_data(cls.__name__, errors)


class Arm(Section):
    name: Label
    weight: Annotated[Number, Field(gt=0)] = 1


class Covariate(Section):
    unsupported = {"tier": None}

    name: Label
    type: Literal["continuous", "categorical"]
    levels: tuple[Level, ...] | None = Field(None, max_length=limits.CODED_COVARIATES + 1)
    min: Number | None = None
    max: Number | None = None
    transform: Literal["log", "log1p", "sqrt"] | None = None
    missing: Literal["refuse", "mean"] = "refuse"

    @property
    def width(self) -> int:
        """How many columns it takes once coded."""
        return len(self.levels) - 1 if self.levels else 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        problems = []
        if self.type == "categorical":
            if len(self.levels or ()) < 2:
                problems.append("A categorical covariate needs two or more levels")
            problems += _repeats("level", self.levels or ())
            problems += [
                f"{key} is for continuous covariates only"
                for key in ("min", "max", "transform")
                if getattr(self, key) is not None
            ]
        elif self.levels is not None:
            problems.append("levels is for categorical covariates only")
        if self.min is not None and self.max is not None and self.min > self.max:
            problems.append("min is above max")
        if self.transform and self.max is not None and self.max <= DOMAINS[self.transform][0]:
            problems.append(f"max leaves no values that the {self.transform} transform takes")
        _refuse(problems)
        return self


class Outcome(Section):
    unsupported = {
        "type": ("time-to-event",),
        "statistic": ("adjusted", "rank", "log-rank"),
        "time": None,
        "event": None,
    }

    name: Label
    type: Literal["continuous", "binary"]
    statistic: Statistic | None = None
    alternative: Alternative = "two-sided"


class Balance(Section):
    unsupported = {
        "method": ("complete", "best-of", "matched-pairs", "pair-switching", "pairwise"),
        "distance": ("per-cohort", "euclidean"),
        "strata": None,
        "tier_weights": None,
    }

    method: Literal["rerandomization"] = "rerandomization"
    distance: Literal["pooled"] = "pooled"
    budget: Annotated[Count, Field(le=limits.BUDGET)] = Field(
        10_000, description="S, the expected number of draws over the whole trial"
    )
    schedule: Literal["optimal", "uniform"] | tuple[Count, ...] = Field(
        "optimal", description="How to split the budget, or each cohort's budget"
    )
    min_allocations: Annotated[Count, Field(le=10**15)] = Field(
        1000, description="Budgets are lowered until about this many allocations stay possible"
    )

    @model_validator(mode="before")
    @classmethod
    def _budget_from_list(cls, data: Any) -> Any:
        listed = data.get("schedule") if isinstance(data, dict) else None
        if isinstance(listed, list | tuple) and all(type(s) is int and s > 0 for s in listed):
            return {**data, "budget": max(1, sum(listed))}
        return data

    @field_validator("schedule", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValueError:
            message = 'Must be "optimal", "uniform" or a list of whole numbers from 1'
            raise ValueError(message) from None


class AnalysisPlan(Section):
    replicates: Annotated[Count, Field(le=limits.REPLICATES)] = Field(
        9999, description="B, the number of runs in the reference set"
    )


class Design(Section):
    """Fixed when the trial is created. docs/design.md describes every key."""

    unsupported = {"waiting_list": None}

    name: Slug
    id_column: Label = "id"
    site_column: Label | None = None
    sites: tuple[Level, ...] | None = Field(
        None, min_length=1, max_length=limits.SITES, description="By default, any site may enroll"
    )
    blinded: Annotated[bool, Field(strict=True)] = False
    arms: tuple[Arm, ...]
    planned_cohorts: tuple[Annotated[Count, Field(le=limits.COHORT_SUBJECTS)], ...] = Field(
        min_length=1, max_length=limits.PLANNED_COHORTS
    )
    covariates: tuple[Covariate, ...] = Field(min_length=1, max_length=limits.CODED_COVARIATES)
    outcomes: tuple[Outcome, ...] = Field(
        (), max_length=limits.OUTCOMES, description="The first is the primary outcome"
    )
    balance: Balance = Field(default_factory=Balance)
    analysis: AnalysisPlan = Field(default_factory=AnalysisPlan)

    @cached_property
    def share(self) -> Fraction:
        """ω, the first arm's share. Exact, since the count rule asks whether ω·n is whole."""
        first, second = (Fraction(str(arm.weight)) for arm in self.arms)
        return first / (first + second)

    @property
    def width(self) -> int:
        """p, the number of coded covariates."""
        return sum(covariate.width for covariate in self.covariates)

    @cached_property
    def site_covariate(self) -> Covariate | None:
        """The covariate that is also the site, if the arms are balanced on it."""
        column = self.site_column and fold(self.site_column)
        return next((c for c in self.covariates if fold(c.name) == column), None)

    @property
    def known_sites(self) -> tuple[str, ...] | None:
        return self.site_covariate.levels if self.site_covariate else self.sites

    def arm_name(self, bit: int) -> str:
        return self.arms[0 if bit else 1].name

    def as_json(self) -> dict[str, Any]:
        """With defaults spelled out, so that a stored design never changes its meaning."""
        return self.model_dump(mode="json", exclude_none=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _refuse(self._shape_problems())
        _refuse(workload.problems(self))
        _refuse(budgets.problems(self))
        return self

    def _shape_problems(self) -> Iterator[str]:
        if len(self.arms) != 2:
            yield "arms: there must be exactly two arms"
        elif max(self.share, 1 - self.share) > limits.RATIO * min(self.share, 1 - self.share):
            yield f"arms: the ratio of the weights is limited to {limits.RATIO}:1"
        yield from _repeats("arm", [arm.name for arm in self.arms])
        named: list[Covariate | Outcome] = [*self.covariates, *self.outcomes]
        site = [self.site_column] if self.site_column and not self.site_covariate else []
        yield from _repeats("column", [self.id_column, *site, *(column.name for column in named)])
        yield from _repeats("site", self.sites or ())
        if self.sites and (self.site_covariate or not self.site_column):
            yield "sites: needs a site_column that is not a covariate, whose levels would list them"
        if (by := self.site_covariate) and (by.type != "categorical" or by.missing != "refuse"):
            yield "site_column: as a covariate, it must be categorical and never missing"
        if self.width > limits.CODED_COVARIATES:
            yield f"covariates: {self.width} once coded; the limit is {limits.CODED_COVARIATES}"


def _repeats(kind: str, names: Iterable[str]) -> list[str]:
    counts = Counter(fold(name) for name in names)
    return [
        f"The {kind} name '{name}' is used more than once" for name, n in counts.items() if n > 1
    ]


def _refuse(problems: Iterable[str]) -> None:
    if message := "\n".join(problems):
        raise ValueError(message)
