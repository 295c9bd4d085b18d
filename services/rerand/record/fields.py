"""Telling the fields that a format has always had from those that were added later.

The code that computes a result may gain fields, which older records lack. So each format lists
the fields that it began with, and `verify` excuses the absence of any other. Whatever a record
does hold is always compared.
"""

from collections.abc import Mapping
from typing import Any

Fields = Mapping[str, "Fields | None"]
"""The names of an object's fields. Each has the fields inside it, or None if all of it counts."""


def fields(*names: str, **nested: Fields) -> Fields:
    """List an object's fields. Where a nested one holds a list, its fields are each item's."""
    return dict.fromkeys(names) | nested


def without_later_fields(recomputed: Any, recorded: Any, required: Fields | None) -> Any:
    """The recomputed value, less the fields that are not required and that the record lacks."""
    if required is None:
        return recomputed

    if isinstance(recomputed, dict) and isinstance(recorded, dict):
        return {
            name: without_later_fields(value, recorded.get(name), required.get(name))
            for name, value in recomputed.items()
            if name in required or name in recorded
        }

    are_lists = isinstance(recomputed, list) and isinstance(recorded, list)
    if are_lists and len(recomputed) == len(recorded):
        return [
            without_later_fields(recomputed_item, recorded_item, required)
            for recomputed_item, recorded_item in zip(recomputed, recorded, strict=True)
        ]

    return recomputed
