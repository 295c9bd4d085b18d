"""What is wrong with some input, and where. A fault never quotes a subject's value."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from rerand import limits
from rerand.text import SLUG, SLUG_RULE

Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Fault:
    message: str
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = [f"row {self.row}"] if self.row is not None else []
        place += [self.column] if self.column else []
        return f"{', '.join(place)}: {self.message}" if place else self.message

    def as_json(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}


class InputError(ValueError):
    """Every fault of one input, so that its author can mend them all in one go."""

    def __init__(self, summary: str, faults: Sequence[Fault] = ()) -> None:
        super().__init__(summary)
        self.summary = summary
        self.faults = list(faults) or [Fault(summary)]

    def __str__(self) -> str:
        details = [f"  {fault}" for fault in self.faults if fault.message != self.summary]
        return "\n".join([self.summary, *details])


def from_validation(errors: Iterable[Mapping[str, Any]]) -> list[Fault]:
    """Pydantic's errors, less the input that they would echo."""
    faults: list[Fault] = []
    for error in errors:
        if error["type"] == "too_short" and error["input"]:
            continue  # only because its faulty items, each reported, were not counted
        path = "".join(
            f"[{part + 1}]" if isinstance(part, int) else f".{part}"
            for part in error["loc"]
            if part != "body"
        )
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] == "extra_forbidden":
            message = "Unknown key"
        elif error.get("ctx", {}).get("pattern") == SLUG:
            message = SLUG_RULE
        elif limits.MAGNITUDE in (
            error.get("ctx", {}).get("le"),
            -error.get("ctx", {}).get("ge", 0),
        ):
            message = f"Numbers are limited to ±{limits.MAGNITUDE:g}"
        elif error["type"] == "json_invalid":
            message, path = "The body is not valid JSON", ""
        faults += [Fault(line, column=path.lstrip(".") or None) for line in message.splitlines()]
    return faults


def validated(model: type[Model], data: Any, summary: str) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(summary, from_validation(error.errors())) from None
