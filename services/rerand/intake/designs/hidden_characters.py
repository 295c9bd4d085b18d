"""Finding the quoted names and keys whose unusual characters make a design invalid.

A label may well have a dash or a non-breaking space. So a text is blamed only if typing it plainly
takes a fault away, which needs no list of the keys that refer to each other.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from pydantic import BaseModel

from rerand import characters
from rerand.faults import Fault, InputError, validated
from rerand.intake.designs.syntax import character_faults, quoted_texts
from rerand.stats.design import Design

_MOST_CHECKS = 60


def explained(text: str, keys: Any, faults: list[Fault]) -> list[Fault]:
    """A fault for each character that is to blame, and then those that remain without them."""
    positions = _suspects(text)
    blamed = _to_blame(Design, list(positions), keys, faults)
    if not blamed:
        return faults
    remaining = _faults_if_retyped(Design, keys, blamed)
    return character_faults(text, _positions_of(blamed, positions)) + remaining


def located(model: type[BaseModel], text: str, keys: Any) -> list[Fault]:
    """Only the faults for the characters, in a request's body that is or holds a design."""
    positions = _suspects(text)
    if not positions:
        return []
    faults = _faults_if_retyped(model, keys, ())
    blamed = _to_blame(model, list(positions), keys, faults)
    return character_faults(text, _positions_of(blamed, positions))


def _positions_of(texts: list[str], positions: dict[str, list[int]]) -> list[int]:
    found = []
    for quoted in texts:
        found += positions[quoted]
    return found


def _suspects(text: str) -> dict[str, list[int]]:
    """Each quoted text that has unusual characters, with their positions."""
    positions = defaultdict(list)
    for start, quoted in quoted_texts(text):
        for position in characters.unusual(quoted):
            positions[quoted.strip("\n")].append(start + position)
    return positions


def _to_blame(
    model: type[BaseModel], suspects: list[str], keys: Any, faults: list[Fault]
) -> list[str]:
    """Search by halving, since a design may have a thousand sound labels with such characters."""
    before = _compared(faults)
    blamed = []
    groups = [suspects] if suspects else []
    for _ in range(_MOST_CHECKS):
        if not groups:
            break
        group = groups.pop()
        if before <= _compared(_faults_if_retyped(model, keys, group)):
            continue
        if len(group) == 1:
            blamed += group
        else:
            middle = len(group) // 2
            groups += [group[middle:], group[:middle]]
    return blamed


def _compared(faults: list[Fault]) -> set[str]:
    """A fault that quotes a name is the same fault once that name is retyped."""
    return {characters.retyped(str(fault)) for fault in faults}


def _faults_if_retyped(model: type[BaseModel], keys: Any, texts: Collection[str]) -> list[Fault]:
    try:
        validated(model, _retyped(keys, set(texts)), "The design is not valid")
    except InputError as error:
        return error.faults
    return []


def _retyped(value: Any, texts: set[str]) -> Any:
    if isinstance(value, dict):
        return {_retyped(key, texts): _retyped(inner, texts) for key, inner in value.items()}
    if isinstance(value, list):
        return [_retyped(inner, texts) for inner in value]
    if isinstance(value, str) and value in texts:
        return characters.retyped(value).strip()
    return value
