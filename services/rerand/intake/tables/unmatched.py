"""What to say of a file whose column names are not the design's."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from rerand.faults import Fault, InputError
from rerand.intake.layout import TableLayout
from rerand.stats.values.spellings import plain

_LISTED = 12
_COMPARED = 2000
_PARTS = re.compile(r"[/.:#]")


def missing_column(name: str, free: Iterable[str]) -> str:
    """`free` are the file's names that no other column of the design has taken."""
    by_key = {plain(own): own for own in list(free)[:_COMPARED]}
    # Survey tools put a group or a form before the name, as in baseline/age.
    qualified = [key for key in by_key if plain(name) in _PARTS.split(key)]
    close = qualified or get_close_matches(plain(name), by_key, n=1, cutoff=0.75)
    if not close:
        return "The column is missing"
    advice = f"If it is {by_key[close[0]]!r}, rename it or give the design that alias"
    return f"The column is missing. {advice}"


def looks_like_names(names: Sequence[str], layout: TableLayout) -> bool:
    """Only such a row may be quoted, since an error never shows a subject's values."""
    filled = [name for name in names if name]
    for column in layout.columns:
        if column.levels and any(map(column.levels.named, filled[:_COMPARED])):
            return False
    has_number = any(re.match(r"[<>+-]?[.,]?[0-9]", name) for name in filled)
    return len(filled) > 1 and not has_number


def no_header(
    layout: TableLayout, row: int | None, names: Sequence[str], within: int
) -> InputError:
    """`names` are those of the likeliest header, if any row looks like one."""
    wanted = ", ".join(column.name for column in layout.columns[:_LISTED])
    summary = f"The file has no header row naming the columns {wanted}. "
    if names:
        summary += f"Its columns are {listed(names)}. "
    summary += (
        "If they have other names there, give the design aliases. "
        f"Below row {within}, use the header_row option"
    )
    faults = [Fault(summary)]
    for column in layout.columns:
        if names and column.required:
            faults.append(Fault(missing_column(column.name, names), row, column.name))
    return InputError(summary, faults)


def listed(names: Sequence[str]) -> str:
    filled = [name for name in names if name]
    shown = ", ".join(repr(name[:60]) for name in filled[:_LISTED])
    more = len(filled) - _LISTED
    return f"{shown} and {more:,} more" if more > 0 else shown
