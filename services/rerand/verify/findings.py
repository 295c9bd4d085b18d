"""What verification finds."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from rerand.faults import InputError

RELATIVE_TOLERANCE = 1e-6
ABSOLUTE_TOLERANCE = 1e-9

MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)
"""What reading content of the wrong shape can raise."""


class Mismatch(InputError):
    """The first thing in a bundle that is not as it must be."""


@dataclass
class Report:
    """Of a bundle in which nothing differed."""

    trial: str
    state: str
    events: int
    head: str
    checked: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What is in order, but an auditor should ask about."""
    checkpoints: int = 0
    analyses: list[dict[str, Any]] = field(default_factory=list)
    could_see_arms: list[dict[str, Any]] = field(default_factory=list)
    """In a blinded trial: who could, since when and on whose word."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise Mismatch(message)


def compare(what: str, recorded: Any, recomputed: Any) -> None:
    """Real numbers must agree within the tolerance, and all else exactly."""
    if isinstance(recomputed, dict) and isinstance(recorded, dict):
        for key in recomputed:
            require(key in recorded, f"{what} {key} is not recorded")
            compare(f"{what} {key}", recorded[key], recomputed[key])
        require(recorded.keys() == recomputed.keys(), f"{what} has entries that do not belong")
    elif isinstance(recomputed, list) and isinstance(recorded, list):
        require(len(recorded) == len(recomputed), f"{what} has the wrong number of entries")
        for place, pair in enumerate(zip(recorded, recomputed, strict=True), 1):
            compare(f"{what} {place}", *pair)
    elif not _agree(recorded, recomputed):
        raise Mismatch(f"{what} differs: recorded {recorded!r:.80}, recomputed {recomputed!r:.80}")


def compare_old_values(subject: str, recorded: dict[str, Any], true: dict[str, Any]) -> None:
    """They are copied, not computed, so they must agree exactly. No value is shown."""
    for name in {**true, **recorded}:
        what = f"the old value of {name} for {subject}"
        require(name in recorded, f"{what} is not recorded")
        require(name in true, f"{what} is recorded, but nothing was changed there")
        if isinstance(true[name], dict):
            compare_old_values(subject, recorded[name], true[name])
        else:
            require(recorded[name] == true[name], f"{what} differs from the one in the log")


def _agree(recorded: Any, recomputed: Any) -> bool:
    if isinstance(recomputed, float) and type(recorded) in (int, float):
        return math.isclose(
            recorded, recomputed, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE
        )
    return bool(recorded == recomputed)


@contextmanager
def examining(what: str) -> Iterator[None]:
    """Says where a mismatch lies. Content of the wrong shape is a mismatch too, not a crash."""
    try:
        yield
    except Mismatch as mismatch:
        raise Mismatch(f"{what}: {mismatch}") from None
    except MALFORMED:
        raise Mismatch(f"{what} is malformed") from None


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
