"""Reading what was typed into the fields of a design. Nothing here checks it."""

import re
from collections.abc import Iterable, Mapping

from rerand.features.reports.templating import exact
from rerand.stats.values.spellings import NUMBER, plain
from rerand.web.console.typed_numbers import as_count, int_if_integral

TypedNumber = int | float | str
"""Text that is not a number stays text, for the design's own check to refuse."""


class TypedFields:
    """What was typed into the form. A field that was not sent is blank."""

    def __init__(self, fields: Mapping[str, str]) -> None:
        self._texts = {name: text.replace("\r\n", "\n").strip() for name, text in fields.items()}

    def __getitem__(self, name: str) -> str:
        return self._texts.get(name, "")

    def is_ticked(self, name: str) -> bool:
        return self[name] == "yes"

    def number(self, name: str) -> TypedNumber | None:
        text = plain(self[name])
        return _as_number(text) if text else None

    def counts(self, name: str) -> list[TypedNumber]:
        """A list of whole numbers, with commas, semicolons or spaces between them."""
        return self._list(name, separator=r"[,;\s]")

    def numbers(self, name: str) -> list[TypedNumber]:
        """The same for any numbers. A comma needs a space after it, since 1,5 may mean 1.5."""
        return self._list(name, separator=r",\s|[;\s]")

    def rows(self, prefix: str) -> list[int]:
        """The numbers that follow this prefix in the fields' names."""
        rows = []
        for name in self._texts:
            if name.startswith(prefix):
                row = as_count(name.removeprefix(prefix), most_digits=5)
                if row is not None:
                    rows.append(row)
        return sorted(rows)

    def adjustment_set(self, suffix: str = "") -> list[str] | None:
        """An outcome's `adjust_for`, from the fields of the macro `forms.adjustment`."""
        match self[f"adjust{suffix}"]:
            case "listed":
                return lines_of(self[f"adjust_for{suffix}"])
            case "none":
                return []
            case _:
                return None

    def _list(self, name: str, separator: str) -> list[TypedNumber]:
        parts = re.split(separator, self[name])
        return [_as_number(plain(part)) for part in parts if part]


def lines_of(text: str) -> list[str]:
    return [line.strip() for line in text.split("\n") if line.strip()]


def numbers_as_text(numbers: Iterable[float]) -> str:
    """The reverse of `TypedFields.numbers`."""
    return ", ".join(exact(number) for number in numbers)


def _as_number(text: str) -> TypedNumber:
    if NUMBER.fullmatch(text):
        return int_if_integral(float(text))
    return text
