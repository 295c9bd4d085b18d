"""One cell of a file to its value, where the file's own types and labels have a say."""

import re
from contextlib import suppress

from rerand.intake.cells import Cell, Labelled, Unusable, shown
from rerand.intake.layout import Column
from rerand.intake.options import Labels
from rerand.stats.event_codes import says_no_event
from rerand.stats.spellings import NUMBER, is_missing, plain, yes_or_no
from rerand.stats.values import Value

_ROUNDED = re.compile(r"[0-9][.,][0-9]+E\+[0-9]+|[0-9]E\+[0-9]{2}", re.IGNORECASE)
_CODED = re.compile(r"([01]) ?[-_=:.,)]? ?([a-z]+)")
_ANY_CODED = re.compile(r"([0-9]{1,4}) ?[-_=:.,)]? ?([^\W\d_]+)")
_EXACT = 10**15
_NOT_AN_EVENT = (
    "The design takes this code for an event, but its value label says that there was none. "
    "Correct the design's event_value. If that is right, set the labels option to codes"
)
_DISAGREE = (
    "The value label and its code mean different things. Set the labels option to labels or codes"
)


def file_value(column: Column, cell: Cell, labels: Labels | None) -> Value:
    """Raises ValueError with the cause."""
    if isinstance(cell, Unusable):
        raise ValueError(cell.cause)
    if column.event_codes not in ((), (1,)):
        cell = _apart(cell)
    if isinstance(cell, Labelled) and labels == "codes":
        cell = cell.code
    if column.kind == "label":
        return column.check(_as_label(column, cell))
    if not isinstance(cell, Labelled):
        return column.check(
            _answer(cell) if column.kind == "choice" and not column.levels else cell
        )
    if is_missing(cell.code, column.missing_codes):
        return column.check(None)
    is_numeral = NUMBER.fullmatch(plain(cell.label))
    if labels and (column.kind != "number" or is_numeral):
        return column.check(cell.label)
    if column.event_codes and not is_numeral and not is_missing(cell.label, column.missing_codes):
        return _event_status(column, cell)
    return _either(column, cell, bool(is_numeral))


def _answer(cell: Cell) -> Cell:
    """Exports write a code beside its label, as 1_yes. If the two agree, there is no doubt."""
    both = _CODED.fullmatch(plain(cell)) if isinstance(cell, str) else None
    return both[1] if both and yes_or_no(both[1]) == yes_or_no(both[2]) else cell


def _apart(cell: Cell) -> Cell:
    """2_yes is the code 2 with the label yes."""
    both = _ANY_CODED.fullmatch(plain(cell)) if isinstance(cell, str) else None
    return Labelled(float(both[1]), both[2]) if both and yes_or_no(both[2]) is not None else cell


def _event_status(column: Column, cell: Labelled) -> Value:
    """The label and the code must agree on whether there was an event, and on no more."""
    has_own_codes = column.event_codes != (1,)
    if not has_own_codes and yes_or_no(cell.label) is not None:
        return _either(column, cell, is_numeral=False)
    by_code = column.check(cell.code)
    is_event = by_code in column.event_codes
    if is_event and says_no_event(cell.label):
        raise ValueError(_NOT_AN_EVENT)
    by_label = by_code
    if yes_or_no(cell.label) is not None:
        with suppress(ValueError):  # if a yes could mean either, the code settles it
            by_label = column.check(cell.label)
    if (by_label in column.event_codes) != is_event:
        raise ValueError(_DISAGREE)
    return by_code


def _as_label(column: Column, cell: Cell) -> str:
    text = shown(cell).strip()
    is_long = isinstance(cell, float | int) and not abs(cell) < _EXACT
    if is_long or _ROUNDED.fullmatch(text):
        raise ValueError(
            f"A spreadsheet has rounded the {column.role}. Format the column as text, "
            "and enter it again"
        )
    if "\ufffd" in text:
        raise ValueError("A character was lost when the file was saved. Export it again as UTF-8")
    if column.role == "site":  # NA may well be one
        return text
    if text and is_missing(text):
        raise ValueError(f"The {column.role} is a word for missing, such as NA")
    return text


def _either(column: Column, cell: Labelled, is_numeral: bool) -> Value:
    """The design may name the labels or the codes."""
    levels = column.levels
    try:
        by_code = column.check(cell.code)
    except ValueError:
        if column.kind == "number" and not is_numeral and not is_missing(cell.label):
            raise
        return column.check(cell.label)
    code_is_named = levels is not None and levels.named(cell.code) is not None
    if is_missing(cell.label, column.missing_codes) and not (levels and levels.named(cell.label)):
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
