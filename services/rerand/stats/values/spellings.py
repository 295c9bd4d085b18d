"""The ways in which people write one level, yes and no, and "missing"."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import numpy as np

from rerand import limits
from rerand.stats.design import Covariate
from rerand.text import fold

NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?")
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff\xad"))
# NFKC would make 10² into 102, so superscripts and subscripts are kept out of its reach.
_RAISED = re.compile("([²³¹\u2070-\u2089])")
_MARKS = INVISIBLE | dict.fromkeys(map(ord, "−–‐‑"), "-") | {ord("’"): "'"}
_PADDED = re.compile(r"(-?[0-9]+)(?:\.0+|,00?|(\.[0-9]*[1-9])0+)")
# "None" and "-" are not here: in a column of numbers they may as well mean zero.
_MISSING = re.compile(
    r"\.[a-z_]?|\??|[\[(<]?(n/?a|n\.a\.?|#n/a|#null!|null|missing|unk|unknown"
    r"|not (available|applicable|evaluated|reported|recorded|done|known))[\])>]?"
)
_YES = ("1", "yes", "y", "true", "checked", "wahr", "vrai", "verdadero", "waar")
_YES_ELSEWHERE = ("ja", "oui", "sí", "si", "sì", "sim", "tak", "evet", "да", "是")
_NO = ("0", "no", "n", "false", "unchecked", "falsch", "faux", "falso", "onwaar")
_NO_ELSEWHERE = ("nein", "nee", "nej", "nei", "non", "não", "nie", "hayır", "нет", "否")
_ANSWERS = dict.fromkeys(_YES + _YES_ELSEWHERE, True) | dict.fromkeys(_NO + _NO_ELSEWHERE, False)
_LISTED = 30


def plain(text: str) -> str:
    """Without the case, spacing and typographic marks that carry no meaning."""
    if text.isascii():
        return " ".join(text.lower().split())
    return fold(_RAISED.sub(r"^\1", text.translate(_MARKS)))


def spelling(cell: Any) -> str:
    """As `plain`, and 1.0 is 1."""
    if isinstance(cell, float | np.floating) and cell.is_integer():
        return str(int(cell))
    text = plain(str(cell))
    return padded[1] + (padded[2] or "") if (padded := _PADDED.fullmatch(text)) else text


def is_missing(cell: Any, codes: Sequence[str] = ()) -> bool:
    if cell is None or (isinstance(cell, str) and _MISSING.fullmatch(plain(cell))):
        return True
    return bool(codes) and spelling(cell) in _spellings(tuple(codes))


def yes_or_no(cell: Any) -> bool | None:
    return _ANSWERS.get(spelling(cell))


@lru_cache(maxsize=256)
def _spellings(codes: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(spelling, codes))


def _unspaced(cell: Any) -> str:
    """A space between digits stays, since "1 2" is not 12."""
    return re.sub(r"(?<![0-9])[ _]|[ _](?![0-9])", "", spelling(cell))


def _letters(cell: Any) -> str:
    return re.sub(r"\W|_", "", unicodedata.normalize("NFKD", plain(str(cell))))


def _index(names: Iterable[tuple[str, str]], key: Callable[[str], Any]) -> dict[Any, str]:
    """Without the keys that two levels share."""
    found: dict[Any, set[str]] = {}
    for name, level in names:
        found.setdefault(key(name), set()).add(level)
    return {k: min(levels) for k, levels in found.items() if len(levels) == 1 and k != ""}


class Levels:
    """Declared levels, and every other way of writing each."""

    def __init__(self, levels: tuple[str, ...], aliases: tuple[tuple[str, str], ...]) -> None:
        self.levels = levels
        self.names = (*((level, level) for level in levels), *aliases)
        keys: list[Callable[[Any], str]] = [lambda cell: fold(str(cell)), spelling, _unspaced]
        self._indexes = [(key, _index(self.names, key)) for key in keys]
        self._by_letters = _index(self.names, _letters)
        # Beside a third level, 0 and 1 are codes like any other.
        self._pair = len(levels) == 2
        words = [(n, level) for n, level in self.names if self._pair or not n.isdigit()]
        answers = _index(words, yes_or_no)
        self._answers = answers if {True, False} <= answers.keys() else {}

    @staticmethod
    @lru_cache(maxsize=1024)
    def of(levels: tuple[str, ...], aliases: tuple[tuple[str, str], ...] = ()) -> "Levels":
        return Levels(levels, aliases)

    def __str__(self) -> str:
        more = len(self.levels) - _LISTED
        return ", ".join(self.levels[:_LISTED]) + (f" and {more} more" if more > 0 else "")

    def named(self, cell: Any) -> str | None:
        if cell is None:
            return None
        return next((i[k] for key, i in self._indexes if (k := key(cell)) in i), None)

    def implied(self, cell: Any) -> str | None:
        """Y or TRUE for the level yes."""
        answer = yes_or_no(cell)
        if answer is None or (spelling(cell).isdigit() and not self._pair):
            return None
        return self._answers.get(answer)

    def by_letters(self, cell: Any) -> str | None:
        """St Mary's for st_marys, and Zürich for zurich."""
        if not isinstance(cell, str) or not re.fullmatch(r"[a-z][a-z_]*[0-9]*", cell):
            return None
        return self.named(cell) or self._by_letters.get(_letters(cell))

    def nearest(self, cell: Any) -> str | None:
        text, names = spelling(cell)[: limits.TEXT_LENGTH], self._indexes[1][1]
        if NUMBER.fullmatch(text):
            return None
        likely = [name for name in names if len(names) <= _LISTED or name[0] == text[:1]]
        begun = [name for name in likely if name.startswith(text)]
        close = begun if len(begun) == 1 else get_close_matches(text, likely[:_LISTED], 1, 0.55)
        return names[close[0]] if close else None


def levels_of(covariate: Covariate) -> Levels:
    aliases = (covariate.level_aliases or {}).items()
    pairs = tuple((name, level) for level, names in aliases for name in names)
    return Levels.of(covariate.levels or (), pairs)
