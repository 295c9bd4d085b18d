"""Rows of totals, means or notes among the subjects.

A label may be in any language, so its words are only one sign. The others are an id that is
written unlike the rest, and numbers that are a statistic of the other rows.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, islice

from rerand.intake import summary_words
from rerand.intake.cells import Cell
from rerand.intake.row_statistics import Block

_KNOWN_COMPARED = 200
_DIGITS = re.compile(r"\d+")
_LETTERS = re.compile(r"[^\W\d_]+")
_PHRASE = re.compile(r"[\s()=%:±]")


@dataclass(frozen=True, slots=True)
class Row:
    number: int
    label: str
    """The text where the id belongs."""
    cells: Sequence[Cell] = field(repr=False)
    """Of the same columns in every row. Numbers have a decimal point."""


@dataclass
class Suspects:
    """Row numbers."""

    likely: list[int] = field(default_factory=list)
    possible: list[int] = field(default_factory=list)
    """These deserve a warning, and no more."""


def find_summaries(rows: Sequence[Row], known: Collection[str] = ()) -> Suspects:
    """A `known` id is a subject's, and shows how the trial writes its ids."""
    rows = [row for row in rows if row.label]
    if not rows:
        return Suspects()
    labels = [*islice(known, _KNOWN_COMPARED), *(row.label for row in rows)]
    usual = _usual_shape(labels)
    names_trial = summary_words.shared_by_most(labels)

    def is_suspect(row: Row) -> bool:
        if row.label in known:
            return False
        return _is_phrase(row.label, usual) or summary_words.may_label(row.label, names_trial)

    runs = [(suspect, list(run)) for suspect, run in groupby(rows, is_suspect)]
    whole = Block([row.cells for suspect, run in runs if not suspect for row in run])
    found = Suspects()
    for place, (suspect, run) in enumerate(runs):
        if not suspect:
            continue
        neighbours = [runs[near][1] for near in (place - 1, place + 1) if 0 <= near < len(runs)]
        blocks = [whole, *(Block([row.cells for row in near]) for near in neighbours)]
        ends_table = 0 < place == len(runs) - 1
        for row in run:
            if _is_summary(row, usual, blocks, ends_table):
                found.likely.append(row.number)
            elif ends_table and _is_phrase(row.label, usual):
                found.possible.append(row.number)
    if _ends_list_of_names(runs[-1], usual, known):
        found.likely.append(rows[-1].number)
    return found


def shape(label: str) -> str:
    """A-9 for both LON-001 and Y-17."""
    return _DIGITS.sub("9", _LETTERS.sub("A", label))


def _usual_shape(labels: Iterable[str]) -> str:
    """A short table may have more summary rows than subjects, so ids with digits come first."""
    shapes = Counter(shape(label) for label in labels if not summary_words.is_label(label))
    numbered = Counter({form: count for form, count in shapes.items() if "9" in form})
    if 4 * numbered.total() >= shapes.total():
        shapes = numbered
    return shapes.most_common(1)[0][0] if shapes else ""


def _is_phrase(label: str, usual: str) -> bool:
    """Whether it is words, in a table whose ids are numbered."""
    if "9" not in usual:
        return False
    if not _DIGITS.search(label):
        return True
    return bool(_PHRASE.search(label)) and shape(label).replace(" ", "") != usual.replace(" ", "")


def _is_summary(row: Row, usual: str, blocks: Sequence[Block], ends_table: bool) -> bool:
    if summary_words.is_label(row.label):
        return True
    if not _is_phrase(row.label, usual):  # only one of its words made it a suspect
        return any(block.has_any_statistic(row.cells) for block in blocks)
    if summary_words.has_word(row.label) or Block.is_empty(row.cells):
        return True
    # The more statistics are tried, the more often a subject has one by chance.
    if ends_table:
        return any(block.has_centre_or_spread(row.cells) for block in blocks)
    return any(block.has_sum_or_mean(row.cells) for block in blocks)


def _ends_list_of_names(last: tuple[bool, list[Row]], usual: str, known: Collection[str]) -> bool:
    """Where ids are names, as those of clinics are, only the arithmetic can tell."""
    suspect, run = last
    if suspect or "9" in usual or run[-1].label in known:
        return False
    return Block([row.cells for row in run[:-1]]).is_surely_summed_up_by(run[-1].cells)
