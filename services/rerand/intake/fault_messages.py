"""Prepares faults for a person to read, in the console or on the command line."""

import re
from collections.abc import Callable, Iterable, Sequence

from rerand.faults import Fault
from rerand.intake.options import ReadOptions

_OPTIONS = (*ReadOptions.model_fields, "id_column")
_OPTION = re.compile(rf"\b([Tt]he) ({'|'.join(_OPTIONS)}) option\b")
_FEWEST_ROWS_GATHERED = 4
_SPANS_LISTED = 8


def renamed(text: str, name: Callable[[str], str]) -> str:
    """Pass each option in a message through `name`. Messages call them as the API does."""
    return _OPTION.sub(lambda found: f"{found[1]} {name(found[2])} option", text)


def as_flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def gathered(faults: Iterable[Fault]) -> list[str]:
    """Return a line for each fault. One that is in many rows gets one line, to bury no others."""
    faults = list(faults)
    rows_by_fault: dict[tuple[str, str | None], list[int]] = {}
    for fault in faults:
        if fault.row is not None:
            rows_by_fault.setdefault((fault.message, fault.column), []).append(fault.row)

    lines = []
    already_listed = set()
    for fault in faults:
        key = (fault.message, fault.column)
        if fault.row is None or len(rows_by_fault[key]) < _FEWEST_ROWS_GATHERED:
            lines.append(str(fault))
        elif key not in already_listed:
            already_listed.add(key)
            place = f"rows {_describe_rows(rows_by_fault[key])}"
            if fault.column:
                place += f", {fault.column}"
            lines.append(f"{place}: {fault.message}")
    return lines


def _describe_rows(rows: Sequence[int]) -> str:
    """Return text such as `2 to 5, 9`."""
    spans: list[list[int]] = []
    for row in sorted(set(rows)):
        if spans and spans[-1][-1] == row - 1:
            spans[-1].append(row)
        else:
            spans.append([row])
    text = ", ".join(_describe_span(span) for span in spans[:_SPANS_LISTED])
    left_out = sum(len(span) for span in spans[_SPANS_LISTED:])
    if left_out:
        text += f" and {left_out:,} more"
    return text


def _describe_span(span: list[int]) -> str:
    if len(span) == 1:
        return str(span[0])
    return f"{span[0]} to {span[-1]}"
