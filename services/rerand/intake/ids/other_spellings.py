"""The other ways in which one id gets written, as programs take it for a number or a date."""

import re
from collections.abc import Collection, Iterable, Iterator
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
    """The `repeat_key` of each other id that one trial may not have beside this one."""
    key = repeat_key(label)
    whole = key.removesuffix(".0")
    if whole.isdigit():  # a program that takes ids for numbers writes 1001 as 1001.0
        return [f"{key}.0" if whole == key else whole]
    return [twin for form in date_ids.other_forms(label) if (twin := repeat_key(form)) != key]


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
        alike = (self._by_key[key] for key in keys_of(label) if key in self._by_key)
        return next(alike, None) or self.rewritten_as(label)

    def rewritten_as(self, label: str) -> str | None:
        """The id that gives this one if it is taken for a number or a date, as 1.10 gives 1.1."""
        if (number := _as_number(label)) is not None and number in self._by_number:
            return self._by_number[number]
        without_marks = _ADDED_MARKS.sub("", label)
        origins = date_ids.possible_origins(label)
        if without_marks != label:
            origins.append(without_marks)
        keys = map(repeat_key, origins)
        return next((self._by_key[key] for key in keys if key in self._by_key), None)

    @cached_property
    def _by_key(self) -> dict[str, str]:
        return {repeat_key(label): label for label in self._labels}

    @cached_property
    def _by_number(self) -> dict[Decimal, str]:
        return dict(_numbered(self._labels))


def _numbered(labels: Iterable[str]) -> Iterator[tuple[Decimal, str]]:
    for label in labels:
        if (number := _as_number(label)) is not None:
            yield number, label


def _as_number(label: str) -> Decimal | None:
    text = label.lower().replace(",", ".")
    _, _, exponent = text.partition("e")
    is_number = len(text) <= _LONGEST_NUMBER and len(exponent) <= 4 and NUMBER.fullmatch(text)
    return Decimal(text) if is_number else None
