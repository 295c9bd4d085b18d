"""The other ways in which one id gets written, as programs take it for a number or a date."""

import re
from collections.abc import Collection, Iterable
from decimal import Decimal
from functools import cached_property

from rerand.intake.ids import date_ids
from rerand.look_alikes import repeat_key
from rerand.stats.values.spellings import NUMBER
from rerand.text import id_key

_LONGEST_NUMBER = 24
_ADDED_MARKS = re.compile(r"^'|(?<=[0-9])[,.'](?=[0-9]{3}\b)")
"""The apostrophe that keeps a cell text, and the marks between thousands."""


def twin_keys(label: str) -> list[str]:
    """Return the `repeat_key` of each other id that one trial may not have beside this one."""
    key = repeat_key(label)
    # A program that takes ids for numbers writes 1001 as 1001.0.
    if key.isdigit():
        return [f"{key}.0"]
    without_decimals = key.removesuffix(".0")
    if without_decimals.isdigit():
        return [without_decimals]
    date_keys = [repeat_key(form) for form in date_ids.other_forms(label)]
    return [date_key for date_key in date_keys if date_key != key]


def keys_of(label: str) -> list[str]:
    """Someone who has any of these as their key is likely the same person."""
    return [repeat_key(label), *twin_keys(label)]


def difference(label: str, other: str) -> str:
    """Why two ids are taken for one."""
    if label.isascii() and other.isascii() and id_key(label) == id_key(other):
        return "they differ only in case, spaces or zeros"
    if repeat_key(label) == repeat_key(other):
        return "they differ only in case, spaces, zeros or characters that look alike, as dashes do"
    return "a spreadsheet makes one into the other"


class IdSpellings:
    """Finds, among some ids, those that another may stand for."""

    def __init__(self, labels: Collection[str]) -> None:
        self._labels = labels

    def meant_by(self, label: str) -> str | None:
        """Return the id that looks like this one, or that a spreadsheet may have made into it."""
        return self._first_with(keys_of(label)) or self.rewritten_as(label)

    def rewritten_as(self, label: str) -> str | None:
        """The id that gives this one if it is taken for a number or a date, as 1.10 gives 1.1."""
        number = _as_number(label)
        if number is not None and number in self._by_number:
            return self._by_number[number]
        origins = date_ids.possible_origins(label)
        without_marks = _ADDED_MARKS.sub("", label)
        if without_marks != label:
            origins.append(without_marks)
        return self._first_with(map(repeat_key, origins))

    def _first_with(self, keys: Iterable[str]) -> str | None:
        for key in keys:
            if key in self._by_key:
                return self._by_key[key]
        return None

    @cached_property
    def _by_key(self) -> dict[str, str]:
        return {repeat_key(label): label for label in self._labels}

    @cached_property
    def _by_number(self) -> dict[Decimal, str]:
        by_number = {}
        for label in self._labels:
            number = _as_number(label)
            if number is not None:
                by_number[number] = label
        return by_number


def _as_number(label: str) -> Decimal | None:
    text = label.lower().replace(",", ".")
    _, _, exponent = text.partition("e")
    is_number = len(text) <= _LONGEST_NUMBER and len(exponent) <= 4 and NUMBER.fullmatch(text)
    return Decimal(text) if is_number else None
