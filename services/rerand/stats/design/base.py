"""What all parts of a design share."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from rerand import limits
from rerand.text import Label, fold


def _as_text(value: Any) -> Any:
    """A level may be written as a number: 1 and 1.0 both mean "1"."""
    if type(value) in (int, float):
        return str(value).removesuffix(".0")
    return value


def is_count(value: Any) -> bool:
    """Whether a value that is not yet validated is a whole number from 1."""
    return type(value) is int and value > 0


Number = Annotated[
    float, Field(strict=True, allow_inf_nan=False, ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)
]
Positive = Annotated[Number, Field(gt=0)]
Weight = Annotated[float, Field(strict=True, ge=1e-6, le=1e6)]
Count = Annotated[int, Field(strict=True, ge=1)]
Level = Annotated[Label, BeforeValidator(_as_text)]
Names = Annotated[tuple[Level, ...], Field(max_length=100)]


class DesignSection(BaseModel):
    """A table of a design. It refuses unknown keys, and cannot be changed."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    def misplaced(self, where: str, *keys: str) -> list[str]:
        """A problem for each of these keys that is set."""
        return [f"{key} is for {where} only" for key in keys if getattr(self, key) is not None]


class NamedColumn(DesignSection):
    """What covariates and outcomes share."""

    name: Label
    aliases: Names | None = Field(None, description="Other names that files give the column")
    missing_codes: Names | None = Field(None, description="What files write for missing: -99")


def repeats(kind: str, names: Iterable[str]) -> list[str]:
    """A problem for each name that comes twice, whatever its case or spacing."""
    counts = Counter(fold(name) for name in names)
    repeated = [name for name, count in counts.items() if count > 1]
    return [f"The {kind} name '{name}' is used more than once" for name in repeated]


def refuse(problems: Iterable[str]) -> None:
    """Raise one error with a line for each problem, if there is any."""
    message = "\n".join(problems)
    if message:
        raise ValueError(message)
