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
    """Return the text without the case, spacing and typographic marks that carry no meaning."""
    if text.isascii():
        return " ".join(text.lower().split())
    return fold(_RAISED.sub(r"^\1", text.translate(_MARKS)))


def spelling(cell: Any) -> str:
    """Return a cell's `plain` text, without a number's trailing zeros: 1.0 becomes 1."""
    if isinstance(cell, float | np.floating) and cell.is_integer():
        return str(int(cell))
    text = plain(str(cell))
    padded = _PADDED.fullmatch(text)
    if not padded:
        return text
    integer_part, decimals = padded.groups("")
    return integer_part + decimals


def is_missing(cell: Any, codes: Sequence[str] = ()) -> bool:
    """Return whether a cell is blank, a word for missing, or one of the design's `codes`."""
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


def _folded(cell: Any) -> str:
    return fold(str(cell))


def _index(names: Iterable[tuple[str, str]], key_of: Callable[[str], Any]) -> dict[Any, str]:
    """Return the level for the key of each name, without the keys that two levels share."""
    levels_by_key: dict[Any, set[str]] = {}
    for name, level in names:
        levels_by_key.setdefault(key_of(name), set()).add(level)
    index = {}
    for key, levels in levels_by_key.items():
        if len(levels) == 1 and key != "":
            index[key] = levels.pop()
    return index


class Levels:
    """Declared levels, and every other way of writing each."""

    def __init__(self, levels: tuple[str, ...], aliases: tuple[tuple[str, str], ...]) -> None:
        self.levels = levels
        own_names = tuple((level, level) for level in levels)
        self.names = own_names + aliases
        """Every name that the design gives, with the level that it stands for."""

        self._by_spelling = _index(self.names, spelling)
        # A cell is looked up in these in turn, from the strictest to the most lenient.
        self._indexes: list[tuple[Callable[[Any], str], dict[str, str]]] = [
            (_folded, _index(self.names, _folded)),
            (spelling, self._by_spelling),
            (_unspaced, _index(self.names, _unspaced)),
        ]
        self._by_letters = _index(self.names, _letters)

        # Beside a third level, 0 and 1 are codes like any other, and not a no and a yes.
        self._is_pair = len(levels) == 2
        words = [(name, level) for name, level in self.names if self._is_pair or not name.isdigit()]
        by_answer = _index(words, yes_or_no)
        has_both_answers = True in by_answer and False in by_answer
        self._by_answer = by_answer if has_both_answers else {}

    @staticmethod
    @lru_cache(maxsize=1024)
    def of(levels: tuple[str, ...], aliases: tuple[tuple[str, str], ...] = ()) -> "Levels":
        """Return a cached instance, since one is needed for every cell that is checked."""
        return Levels(levels, aliases)

    def __str__(self) -> str:
        text = ", ".join(self.levels[:_LISTED])
        if len(self.levels) > _LISTED:
            text += f" and {len(self.levels) - _LISTED} more"
        return text

    def named(self, cell: Any) -> str | None:
        """Return the level that a cell names, whatever its case, spacing and trailing zeros."""
        if cell is None:
            return None
        for key_of, index in self._indexes:
            key = key_of(cell)
            if key in index:
                return index[key]
        return None

    def implied(self, cell: Any) -> str | None:
        """Return the level that gives the same answer as the cell, such as yes for TRUE."""
        answer = yes_or_no(cell)
        if answer is None or (spelling(cell).isdigit() and not self._is_pair):
            return None
        return self._by_answer.get(answer)

    def by_letters(self, cell: Any) -> str | None:
        """Return the level with the same letters: St Mary's for st_marys, or Zürich for zurich."""
        if not isinstance(cell, str) or not re.fullmatch(r"[a-z][a-z_]*[0-9]*", cell):
            return None
        return self.named(cell) or self._by_letters.get(_letters(cell))

    def nearest(self, cell: Any) -> str | None:
        """Return the level that a misspelled cell most likely means, to suggest in a message."""
        text = spelling(cell)[: limits.TEXT_LENGTH]
        if NUMBER.fullmatch(text):
            return None
        names = list(self._by_spelling)
        if len(names) > _LISTED:
            names = [name for name in names if name[0] == text[:1]]
        matches = [name for name in names if name.startswith(text)]
        if len(matches) != 1:
            matches = get_close_matches(text, names[:_LISTED], n=1, cutoff=0.55)
        if not matches:
            return None
        return self._by_spelling[matches[0]]


def levels_of(covariate: Covariate) -> Levels:
    aliases = []
    for level, names in (covariate.level_aliases or {}).items():
        aliases += [(name, level) for name in names]
    return Levels.of(covariate.levels or (), tuple(aliases))
