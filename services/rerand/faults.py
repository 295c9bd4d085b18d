"""What is wrong with some input, and where. A fault never quotes a subject's value."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from rerand import validation_messages
from rerand.validation_paths import ErrorLocation, Steps, locate

Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong. For JSON, `column` is the path to it."""

    message: str
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = []
        if self.row is not None:
            place.append(f"row {self.row}")
        if self.column:
            place.append(self.column)
        if not place:
            return self.message
        return f"{', '.join(place)}: {self.message}"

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


def from_validation(errors: Iterable[Mapping[str, Any]], model: Any = None) -> list[Fault]:
    """Pydantic's errors in plain words, without the input that they would echo.

    `model` is the type that was validated, which knows the keys that may have been meant.
    """
    located = [(error, locate(model, error["loc"])) for error in errors]
    locations = [location for _, location in located]
    has_faults_inside = _enclosing_steps(locations)

    sentences_at: dict[ErrorLocation, list[str]] = defaultdict(list)
    for error, location in located:
        if _may_be_side_effect(error, location) and location.steps in has_faults_inside:
            continue
        key = location.steps[-1] if location.steps else None
        sentences_at[location] += validation_messages.sentences(error, key, location.siblings)

    errors_at = Counter(locations)
    faults = []
    for location, sentences in sentences_at.items():
        if errors_at[location] > 1:  # one for each branch of a union
            sentences = [validation_messages.either(sentences)]
        opening = "This name cannot be used. " if location.is_key else ""
        for sentence in sentences:
            faults.append(Fault(opening + sentence, column=location.path))
    return faults


def validated(model: type[Model], data: Any, summary: str) -> Model:
    """Validate data, or raise an `InputError` with this summary and every fault."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        faults = from_validation(error.errors(), model)
        raise InputError(summary, faults) from None


def _enclosing_steps(locations: Iterable[ErrorLocation]) -> set[Steps]:
    """The steps to every value that has one of these locations somewhere inside it."""
    enclosing = set()
    for location in locations:
        for depth in range(len(location.steps)):
            enclosing.add(location.steps[:depth])
    return enclosing


def _may_be_side_effect(error: Mapping[str, Any], location: ErrorLocation) -> bool:
    """Whether a fault inside this value would be enough to cause this error."""
    # Pydantic does not count a list's faulty items.
    is_too_short = error["type"] == "too_short"
    # If one branch of a union fails on something inside, the others are not what was meant.
    is_union_branch = location.union == location.steps
    return is_too_short or is_union_branch
