"""What is wrong with some input, and where. A fault never quotes a subject's value."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from rerand import validation_messages
from rerand.validation_paths import ErrorLocation, locate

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


def from_validation(errors: Iterable[Mapping[str, Any]], model: Any = None) -> list[Fault]:
    """Pydantic's errors in plain words, less the input that they would echo.

    `model` is the type that was validated, which knows the keys that may have been meant.
    """
    located = [(error, locate(model, error["loc"])) for error in errors]
    with_faults_inside = {
        place.steps[:depth] for _, place in located for depth in range(len(place.steps))
    }
    told: dict[ErrorLocation, list[str]] = defaultdict(list)
    branches = Counter(place for _, place in located)
    for error, place in located:
        # Faulty items are not counted, and a union's other branches are not what was meant.
        is_secondary = error["type"] == "too_short" or place.union == place.steps
        if is_secondary and place.steps in with_faults_inside:
            continue
        key = place.steps[-1] if place.steps else None
        told[place] += validation_messages.sentences(error, key, place.siblings)
    faults = []
    for place, sentences in told.items():
        if branches[place] > 1:
            sentences = [validation_messages.either(sentences)]
        opening = "This name cannot be used. " if place.is_key else ""
        faults += [Fault(opening + sentence, column=place.path) for sentence in sentences]
    return faults


def validated(model: type[Model], data: Any, summary: str) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(summary, from_validation(error.errors(), model)) from None
