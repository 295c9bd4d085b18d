"""What verification finds, and the comparisons by which it finds it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from rerand.faults import InputError
from rerand.record.events import Event
from rerand.record.fields import Fields, without_later_fields

RELATIVE_TOLERANCE = 1e-6
ABSOLUTE_TOLERANCE = 1e-9

MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)
"""What reading content of the wrong shape can raise."""


class Mismatch(InputError):
    """The first thing in a bundle that is not as it must be."""


@dataclass
class Report:
    """What was checked in a bundle in which nothing differed, and what could not be."""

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


def note_about(event: Event, what: str) -> str:
    """A note for the report, which says that this event's actor did `what`."""
    return f"Event {event['number']}: {event['actor']} {what}"


def count(number: int, noun: str, plural: str = "") -> str:
    """A number with its noun, such as "1 run" or "9,999 runs"."""
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {plural or noun + 's'}"


def require(condition: object, message: str) -> None:
    if not condition:
        raise Mismatch(message)


@contextmanager
def examining(what: str) -> Iterator[None]:
    """Say where a mismatch lies. Content of the wrong shape is a mismatch too, and not a crash."""
    try:
        yield
    except Mismatch as mismatch:
        raise Mismatch(f"{what}: {mismatch}") from None
    except MALFORMED:
        raise Mismatch(f"{what} is malformed") from None


def compare(what: str, recorded: Any, recomputed: Any) -> None:
    """Real numbers must agree within the tolerance, and all else exactly."""
    if isinstance(recomputed, dict) and isinstance(recorded, dict):
        for key in recomputed:
            require(key in recorded, f"{what} {key} is not recorded")
            compare(f"{what} {key}", recorded[key], recomputed[key])
        require(recorded.keys() == recomputed.keys(), f"{what} has entries that do not belong")
    elif isinstance(recomputed, list) and isinstance(recorded, list):
        require(len(recorded) == len(recomputed), f"{what} has the wrong number of entries")
        for index, item in enumerate(recomputed):
            compare(f"{what} {index + 1}", recorded[index], item)
    elif not _agree(recorded, recomputed):
        raise Mismatch(f"{what} differs: recorded {recorded!r:.80}, recomputed {recomputed!r:.80}")


def compare_fields(what: str, recorded: Any, recomputed: Any, required: Fields) -> None:
    """Compare, but let the record lack a field that was added after its format was released."""
    compare(what, recorded, without_later_fields(recomputed, recorded, required))


def compare_old_values(subject: str, recorded: dict[str, Any], true: dict[str, Any]) -> None:
    """Check what a change says that it replaced.

    Old values are copied and not computed, so they must agree exactly. No message shows one.
    """
    for name in {**true, **recorded}:
        what = f"the old value of {name} for {subject}"
        require(name in recorded, f"{what} is not recorded")
        require(name in true, f"{what} is recorded, but nothing was changed there")
        if isinstance(true[name], dict):
            compare_old_values(subject, recorded[name], true[name])
        else:
            require(recorded[name] == true[name], f"{what} differs from the one in the log")


def _agree(recorded: Any, recomputed: Any) -> bool:
    # JSON writes a real number that is whole as an integer.
    if isinstance(recomputed, float) and type(recorded) in (int, float):
        return math.isclose(
            recorded, recomputed, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE
        )
    return bool(recorded == recomputed)
