"""Following the location of one of pydantic's errors through the model that was validated.

A location mixes the input's own keys with pydantic's names for the branches of a union. Only the
model tells them apart.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

_OF_KEY = "[key]"
"""Ends the location of an error in a mapping's key, as opposed to its value."""


@dataclass(frozen=True)
class ErrorLocation:
    steps: tuple[str | int, ...]
    """The input's own keys, and positions from 0."""
    siblings: tuple[str, ...]
    """The keys that the model takes where the last step is."""
    union: tuple[str | int, ...] | None
    """The steps to the first value on the way that may have one of several types."""
    is_key: bool

    @property
    def path(self) -> str | None:
        """Such as `covariates[2].levels`, with positions from 1."""
        parts = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in self.steps)
        return "".join(parts).removeprefix(".") or None


def locate(model: Any, location: Sequence[str | int]) -> ErrorLocation:
    is_key = len(location) > 1 and location[-1] == _OF_KEY
    remaining = iter(location[:-1] if is_key else location)
    steps: list[str | int] = []
    siblings: list[str] = []
    union = None
    types = list(_branches(model))
    is_branch_next = len(types) > 1
    for step in remaining:
        if is_branch_next:
            is_branch_next = False
            union = tuple(steps) if union is None else union
            continue
        steps.append(step)
        siblings = [key for one in types for key in _fields(one)]
        inside = [list(_branches(inner)) for one in types for inner in _inside(one, step)]
        is_branch_next = any(len(branches) > 1 for branches in inside)
        types = [branch for branches in inside for branch in branches]
    return ErrorLocation(tuple(steps), tuple(siblings), union, is_key)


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
    return list(arguments[step : step + 1])
