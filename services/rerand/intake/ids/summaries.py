"""Rows of totals, means or notes among the subjects.

A label may be in any language, so its words are only one sign. The others are an id that is
written unlike the rest, and numbers that are a statistic of the other rows.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, islice

from rerand.intake.files.cells import Cell
from rerand.intake.ids import summary_words
from rerand.intake.ids.row_statistics import RowBlock

_KNOWN_COMPARED = 200
_DIGITS = re.compile(r"\d+")
_LETTERS = re.compile(r"[^\W\d_]+")
_RANDOM_CODE = re.compile("9A")
"""In a shape: a letter right after a digit."""
_PHRASE = re.compile(r"[\s()=%:±]")


@dataclass(frozen=True, slots=True)
class RowWithId:
    number: int
    label: str
    """The text where the id belongs."""
    cells: Sequence[Cell] = field(repr=False)
    """Of the same columns in every row. Numbers have a decimal point."""


@dataclass
class SuspectRows:
    """The numbers of the rows that may not be a subject's."""

    likely: list[int] = field(default_factory=list)
    possible: list[int] = field(default_factory=list)
    """These deserve a warning, and no more."""


def find_summaries(rows: Sequence[RowWithId], known: Collection[str] = ()) -> SuspectRows:
    """A `known` id is a subject's, and shows how the trial writes its ids."""
    rows = [row for row in rows if row.label]
    if not rows:
        return SuspectRows()
    style = _IdStyle([*islice(known, _KNOWN_COMPARED), *(row.label for row in rows)])

    def is_suspect(row: RowWithId) -> bool:
        if row.label in known:
            return False
        if row is rows[-1] and style.is_count(row.label, len(rows) - 1):
            return True
        return style.is_phrase(row.label) or style.has_summary_word(row.label)

    # The table falls into stretches of suspect rows, and stretches of subjects between them.
    stretches = [(suspect, list(stretch)) for suspect, stretch in groupby(rows, is_suspect)]
    subjects: list[RowWithId] = []
    for suspect, stretch in stretches:
        if not suspect:
            subjects += stretch
    all_subjects = _block_of(subjects)
    found = SuspectRows()
    for place, (suspect, stretch) in enumerate(stretches):
        if not suspect:
            continue
        neighbours = [
            stretches[near][1] for near in (place - 1, place + 1) if 0 <= near < len(stretches)
        ]
        blocks = [all_subjects, *map(_block_of, neighbours)]
        is_at_an_end = len(stretches) > 1 and place in (0, len(stretches) - 1)
        for row in stretch:
            if _is_summary(row, style, blocks, is_at_an_end):
                found.likely.append(row.number)
            elif is_at_an_end and style.is_phrase(row.label):
                found.possible.append(row.number)
    if _ends_list_of_names(stretches[-1], style.usual, known):
        found.likely.append(rows[-1].number)
    return found


def _block_of(rows: Sequence[RowWithId]) -> RowBlock:
    return RowBlock([row.cells for row in rows])


class _IdStyle:
    """How most of the ids are written."""

    def __init__(self, labels: Sequence[str]) -> None:
        self.usual = _usual_shape(labels)
        self._trial_words = summary_words.shared_by_most(labels)
        self._code_lengths = {len(label) for label in labels if _RANDOM_CODE.search(shape(label))}

    def is_phrase(self, label: str) -> bool:
        """Whether it is words, in a table whose ids are numbered."""
        if "9" not in self.usual:
            return False
        if not _DIGITS.search(label):
            # Where letters and digits are drawn at random, some ids have no digit.
            return len(label) not in self._code_lengths or bool(_PHRASE.search(label))
        is_unusual = shape(label).replace(" ", "") != self.usual.replace(" ", "")
        return is_unusual and bool(_PHRASE.search(label))

    def is_count(self, label: str, rows_above: int) -> bool:
        """A row of totals may count the ids where its label would be."""
        return label == str(rows_above) and self.usual != shape(label)

    def has_summary_word(self, label: str) -> bool:
        if summary_words.is_doubtful_label(label):
            return True
        return summary_words.may_label(label, self._trial_words)


def shape(label: str) -> str:
    """Return how an id is written, such as A-9 for both LON-001 and Y-17."""
    return _DIGITS.sub("9", _LETTERS.sub("A", label))


def _usual_shape(labels: Iterable[str]) -> str:
    """A short table may have more summary rows than subjects, so ids with digits come first."""
    shapes = Counter(shape(label) for label in labels if not summary_words.is_label(label))
    numbered = Counter({form: count for form, count in shapes.items() if "9" in form})
    if 4 * numbered.total() >= shapes.total():
        shapes = numbered
    return shapes.most_common(1)[0][0] if shapes else ""


def _is_summary(
    row: RowWithId, style: _IdStyle, blocks: Sequence[RowBlock], is_at_an_end: bool
) -> bool:
    """The first of the blocks has all the subjects."""
    if summary_words.is_label(row.label):
        return True
    cells = blocks[0].without_common(row.cells)
    if not style.is_phrase(row.label):  # it is written as an id is, so only its values can tell
        if not summary_words.is_doubtful_label(row.label):
            return any(block.has_any_statistic(cells) for block in blocks)
        if RowBlock.is_one_whole_number(cells):
            return False
        return any(block.has_centre_or_spread(cells) for block in blocks)
    if summary_words.has_word(row.label) or RowBlock.is_empty(row.cells):
        return True
    # The more statistics are tried, the more often a subject has one by chance.
    if is_at_an_end:
        return any(block.has_centre_or_spread(cells) for block in blocks)
    return any(block.has_sum_or_mean(cells) for block in blocks)


def _ends_list_of_names(
    last: tuple[bool, list[RowWithId]], usual: str, known: Collection[str]
) -> bool:
    """Where ids are names, as those of clinics are, only the arithmetic can tell."""
    suspect, stretch = last
    if suspect or "9" in usual or stretch[-1].label in known:
        return False
    return _block_of(stretch[:-1]).is_surely_summed_up_by(stretch[-1].cells)
