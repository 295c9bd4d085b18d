"""Faults as a person reads them: the same one once, and an option by the name that they see."""

import re
from collections.abc import Callable, Iterable, Sequence

from rerand.faults import Fault
from rerand.intake.options import ReadOptions

_OPTIONS = (*ReadOptions.model_fields, "id_column")
_OPTION = re.compile(rf"\b([Tt]he) ({'|'.join(_OPTIONS)}) option\b")
_MANY = 4
_RUNS = 8


def renamed(text: str, name: Callable[[str], str]) -> str:
    """Messages name an option as the API does."""
    return _OPTION.sub(lambda found: f"{found[1]} {name(found[2])} option", text)


def as_flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def gathered(faults: Iterable[Fault]) -> list[str]:
    """A line for each, but one for a fault in many rows, which would bury the others."""
    alike: dict[tuple[str, str | None, bool], list[int]] = {}
    for fault in (faults := list(faults)):
        alike.setdefault(_kind(fault), []).append(fault.row or 0)
    lines = []
    for fault in faults:
        rows = alike.get(_kind(fault))
        if rows and (fault.row is None or len(rows) < _MANY):
            lines.append(str(fault))
        elif rows:
            place = ", ".join(filter(None, (f"rows {_runs(rows)}", fault.column)))
            lines.append(f"{place}: {fault.message}")
            del alike[_kind(fault)]
    return lines


def _kind(fault: Fault) -> tuple[str, str | None, bool]:
    return fault.message, fault.column, fault.row is None


def _runs(rows: Sequence[int]) -> str:
    runs: list[list[int]] = []
    for row in sorted(set(rows)):
        if runs and runs[-1][-1] == row - 1:
            runs[-1].append(row)
        else:
            runs.append([row])
    told = ", ".join(f"{r[0]} to {r[-1]}" if len(r) > 1 else str(r[0]) for r in runs[:_RUNS])
    return f"{told} and {more:,} more" if (more := sum(map(len, runs[_RUNS:]))) else told
