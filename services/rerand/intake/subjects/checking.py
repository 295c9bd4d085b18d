"""Checks one cell of a file, with regard to the file's own types and value labels."""

import re
from contextlib import suppress
from dataclasses import replace

from rerand.intake.files import value_labels
from rerand.intake.files.cells import Cell, Labelled, Unusable, shown
from rerand.intake.layout import ExpectedColumn
from rerand.intake.options import Labels
from rerand.stats.values.checking import Value
from rerand.stats.values.spellings import NUMBER, is_missing, plain, yes_or_no

_ROUNDED = re.compile(r"[0-9][.,][0-9]+E\+[0-9]+|[0-9]E\+[0-9]{2}", re.IGNORECASE)
_CODED = re.compile(r"([01]) ?[-_=:.,)]? ?([a-z]+)")
_ANY_CODED = re.compile(r"([0-9]{1,4}) ?[-_=:.,)]? ?([^\W\d_]+)")
_ERROR = re.compile(r"#[^\W\d_][\w/]*[!?]|#N[VB]|#N/D|nan|NaN")
"""What a spreadsheet or pandas writes in a cell that it could not fill."""
_SOFT_HYPHEN = re.compile("\\w\xad[0-9]|[0-9]\xad\\w")
_EXACT_BELOW = 10**15
_NOT_AN_EVENT = (
    "The design takes this code for an event, but its value label says that there was none. "
    "Correct the design's event_value. If that is right, set the labels option to codes"
)
_DISAGREE = (
    "The value label and its code mean different things. Set the labels option to labels or codes"
)
_COUNTS_FROM_ONE = (
    "The variable's answers are coded 1 and 2, so its 1 may not mean yes. Give the design its "
    "value labels as levels. If 1 is a yes, set the labels option to codes"
)


def file_value(column: ExpectedColumn, cell: Cell, labels: Labels | None) -> Value:
    """Return the cell's value, or raise ValueError with the cause. `labels` is that option."""
    if isinstance(cell, Unusable):
        raise ValueError(cell.cause)
    if column.event_codes not in ((), (1,)):
        cell = _split_code_and_label(cell)
    if isinstance(cell, Labelled) and labels == "codes":
        cell = cell.code
    if column.kind == "label":
        return column.check(_as_label(column, cell))
    if not isinstance(cell, Labelled):
        if column.kind == "choice" and not column.levels:
            cell = _without_repeated_answer(cell)
        return column.check(cell)
    if is_missing(cell.code, column.missing_codes):
        return column.check(None)
    return _labelled_value(column, cell, labels)


def _labelled_value(column: ExpectedColumn, cell: Labelled, labels: Labels | None) -> Value:
    is_level = column.levels is not None and column.levels.named(cell.label) is not None
    if not is_level:
        cell = replace(cell, label=value_labels.without_code(cell.label, cell.code))
    if column.kind == "number" and value_labels.says_unknown(cell.label):
        return column.check(None)
    is_numeral = NUMBER.fullmatch(plain(cell.label)) is not None
    is_words = not (is_numeral or is_level or is_missing(cell.label, column.missing_codes))
    if labels and (column.kind != "number" or is_numeral):
        label = _as_yes_or_no(column, cell.label) if is_words else cell.label
        return column.check(label)
    if is_words and column.event_codes:
        return _event_status(column, cell)
    if is_words and _is_taken_for_yes_or_no(column, cell.code):
        _require_same_answer(column, cell)
    return _by_code_or_label(column, cell, is_numeral)


def _as_yes_or_no(column: ExpectedColumn, label: str) -> str:
    answer = value_labels.answer_of(column.name, label)
    if answer is None:
        return label
    return "yes" if answer else "no"


def _is_taken_for_yes_or_no(column: ExpectedColumn, code: float | str) -> bool:
    """Whether only custom, and not the design, says that this 1 is a yes, or this 0 a no."""
    if column.kind != "choice" or yes_or_no(code) is None:
        return False
    if column.levels is None:
        return True
    return column.levels.named(code) is None and column.levels.implied(code) is not None


def _require_same_answer(column: ExpectedColumn, cell: Labelled) -> None:
    if yes_or_no(cell.label) is not None:
        return  # a plain yes or no outranks its code
    answer = value_labels.answer_of(column.name, cell.label)
    if answer is None and cell.counts_from_one:
        raise ValueError(_COUNTS_FROM_ONE)
    if answer is not None and answer != yes_or_no(cell.code):
        raise ValueError(_DISAGREE)


def _without_repeated_answer(cell: Cell) -> Cell:
    """Exports write a code beside its label, as 1_yes. If the two agree, there is no doubt."""
    if not isinstance(cell, str):
        return cell
    parts = _CODED.fullmatch(plain(cell))
    if parts and yes_or_no(parts[1]) == yes_or_no(parts[2]):
        return parts[1]
    return cell


def _split_code_and_label(cell: Cell) -> Cell:
    """2_yes is the code 2 with the label yes."""
    if not isinstance(cell, str):
        return cell
    parts = _ANY_CODED.fullmatch(plain(cell))
    if parts and yes_or_no(parts[2]) is not None:
        return Labelled(code=float(parts[1]), label=parts[2])
    return cell


def _event_status(column: ExpectedColumn, cell: Labelled) -> Value:
    """The label and the code must agree on whether there was an event, and on no more."""
    has_own_codes = column.event_codes != (1,)
    if not has_own_codes and yes_or_no(cell.label) is not None:
        return _by_code_or_label(column, cell, is_numeral=False)
    by_code = column.check(cell.code)
    is_event = by_code in column.event_codes
    denies_event = value_labels.denies_event(cell.label)
    if is_event and denies_event:
        raise ValueError(_NOT_AN_EVENT)
    # A name is no guide where the label speaks for itself: `censor` often has 1 for the event.
    if (is_event or denies_event) and yes_or_no(cell.label) is None:
        return by_code
    by_label = by_code
    with suppress(ValueError):  # if the label is no answer, or could mean either, the code decides
        by_label = column.check(_as_yes_or_no(column, cell.label))
    if (by_label in column.event_codes) != is_event:
        raise ValueError(_DISAGREE)
    return by_code


def _as_label(column: ExpectedColumn, cell: Cell) -> str:
    """Return the text of an id, a site or a patient, unless a program has damaged it."""
    text = shown(cell).strip()
    is_long = isinstance(cell, float | int) and not abs(cell) < _EXACT_BELOW
    if is_long or _ROUNDED.fullmatch(text):
        raise ValueError(
            f"A spreadsheet has rounded the {column.role}. Format the column as text, "
            "and enter it again"
        )
    if isinstance(cell, str) and _SOFT_HYPHEN.search(cell):
        raise ValueError(
            f"The {column.role} has a soft hyphen (U+00AD), which only some programs show. "
            "Type it again"
        )
    if "\ufffd" in text:
        raise ValueError("A character was lost when the file was saved. Export it again as UTF-8")
    if column.role == "site":  # NA may well be one
        return text
    if _ERROR.fullmatch(text):
        raise ValueError(f"The {column.role} is a program's mark for an error or an empty cell")
    if text and is_missing(text):
        raise ValueError(f"The {column.role} is a word for missing, such as NA")
    return text


def _by_code_or_label(column: ExpectedColumn, cell: Labelled, is_numeral: bool) -> Value:
    """The design may name the labels or the codes."""
    levels = column.levels
    try:
        by_code = column.check(cell.code)
    except ValueError:
        if column.kind == "number" and not is_numeral and not is_missing(cell.label):
            raise
        return column.check(cell.label)
    code_is_named = levels is not None and levels.named(cell.code) is not None
    label_is_named = levels is not None and levels.named(cell.label)
    if is_missing(cell.label, column.missing_codes) and not label_is_named:
        return by_code if code_is_named else column.check(None)
    by_label = by_code
    with suppress(ValueError):
        by_label = column.check(cell.label)
    # Stata's encode numbers the texts "10" and "20" as 1 and 2.
    is_recoded = is_numeral and plain(cell.label).lstrip("0") != shown(cell.code).lstrip("0")
    if by_label == by_code:
        if is_recoded and not isinstance(cell.code, str) and float(plain(cell.label)) != cell.code:
            raise ValueError(_DISAGREE)
        return by_code
    if code_is_named or is_numeral:
        raise ValueError(_DISAGREE)
    return by_label  # with 1 = no and 2 = yes, the 1 is not a yes
