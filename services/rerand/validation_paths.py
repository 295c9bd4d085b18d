"""Following the location of one of pydantic's errors through the model that was validated.

A location mixes the input's own keys with pydantic's names for the branches of a union. Only the
model tells them apart.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

Steps = tuple[str | int, ...]

_OF_KEY = "[key]"
"""It ends the location of an error in a mapping's key, as opposed to its value."""


@dataclass(frozen=True)
class ErrorLocation:
    """Where in the input an error is."""

    steps: Steps
    """The input's own keys, and positions from 0."""
    siblings: tuple[str, ...]
    """The keys that the model takes where the last step is."""
    union: Steps | None
    """The steps to the first value on the way that may have one of several types."""
    is_key: bool
    """Whether the error is in the last key itself, and not in its value."""

    @property
    def path(self) -> str | None:
        """The steps as text, such as `covariates[2].levels`, with positions from 1."""
        path = ""
        for step in self.steps:
            if isinstance(step, int):
                path += f"[{step + 1}]"
            else:
                path += f".{step}"
        return path.removeprefix(".") or None


def locate(model: Any, location: Sequence[str | int]) -> ErrorLocation:
    """Walk pydantic's location through the model, and drop the names of unions' branches."""
    is_key = len(location) > 1 and location[-1] == _OF_KEY
    if is_key:
        location = location[:-1]

    steps: list[str | int] = []
    siblings: list[str] = []
    first_union = None
    types = list(_branches(model))  # those that the value reached so far may have
    next_is_branch_name = len(types) > 1
    for step in location:
        if next_is_branch_name:
            if first_union is None:
                first_union = tuple(steps)
            next_is_branch_name = False
            continue
        steps.append(step)
        siblings = _known_keys(types)
        types, next_is_branch_name = _step_into(types, step)
    return ErrorLocation(tuple(steps), tuple(siblings), first_union, is_key)


def _known_keys(types: Sequence[Any]) -> list[str]:
    keys: list[str] = []
    for annotation in types:
        keys.extend(_fields(annotation))
    return keys


def _step_into(types: Sequence[Any], step: str | int) -> tuple[list[Any], bool]:
    """The types that this key or position may hold, and whether it is declared as a union."""
    inner_types = []
    is_union = False
    for annotation in types:
        for inner in _inside(annotation, step):
            branches = list(_branches(inner))
            inner_types.extend(branches)
            if len(branches) > 1:
                is_union = True
    return inner_types, is_union


def _branches(annotation: Any) -> Iterator[Any]:
    """The types that a value may have. Pydantic makes no branch for None."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _branches(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from _branches(member)
    elif annotation is not NoneType:
        yield annotation


def _fields(annotation: Any) -> dict[str, Any]:
    """A model's keys with their types. Any other type has none."""
    is_class = isinstance(annotation, type) and get_origin(annotation) is None
    if is_class and issubclass(annotation, BaseModel):
        return {key: field.annotation for key, field in annotation.model_fields.items()}
    return {}


def _inside(annotation: Any, step: str | int) -> list[Any]:
    """The type of what this key or position holds, if the annotation says."""
    fields = _fields(annotation)
    if isinstance(step, str) and step in fields:
        return [fields[step]]
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is dict:
        return [arguments[1]]
    if origin not in (list, tuple) or not isinstance(step, int):
        return []
    if origin is list or arguments[-1] is Ellipsis:
        return [arguments[0]]
    return list(arguments[step : step + 1])  # nothing, beyond the end of the tuple
