"""Printing. Results go to standard output, and all else to standard error.

Users' text is never read as markup, and cannot carry a terminal's control codes. Those, and
letters that the output's encoding lacks, are shown as escapes such as `\\u011f`.
"""

import json
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, TextIO

import typer
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from rerand.cli import streams
from rerand.errors import Refusal
from rerand.faults import InputError
from rerand.intake.fault_messages import as_flag, gathered, renamed

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def say(text: str = "") -> None:
    print(_shown(text, sys.stdout), flush=True)


def note(text: str) -> None:
    """A remark that nobody can read is no reason to stop a command halfway."""
    try:
        print(_shown(text, sys.stderr), file=sys.stderr, flush=True)
    except OSError:
        streams.discard(sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def fail(error: Refusal | InputError) -> None:
    summary = str(error) if isinstance(error, Refusal) else error.summary
    lines = gathered(fault for fault in error.faults if fault.message != summary)
    text = "\n  ".join([f"Error: {summary}", *lines])
    note(renamed(text, as_flag))


def confirm(question: str, yes: bool) -> None:
    """Only a person at a terminal is asked. A script is taken at its word."""
    if not yes and sys.stdin.isatty():
        typer.confirm(_shown(question, sys.stderr), abort=True, err=True)


def result(value: Any, as_json: bool, show: Callable[[Any], None]) -> None:
    if as_json:
        print(json.dumps(value, indent=2), flush=True)
    else:
        show(value)


def table(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    rows = list(rows)
    numeric = [any(type(row[i]) in (int, float) for row in rows) for i in range(len(headers))]
    columns = [
        Column(Text(_cell(header)), justify="right" if right else "left", overflow="fold")
        for header, right in zip(headers, numeric, strict=True)
    ]
    grid = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    _print(grid, rows)


def columns(by_heading: Mapping[str, Sequence[Any]]) -> None:
    table(list(by_heading), zip(*by_heading.values(), strict=True))


def facts(pairs: Iterable[tuple[str, Any]]) -> None:
    pairs = list(pairs)
    width = max(len(name) for name, _ in pairs)
    for name, value in pairs:
        say(f"{name:<{width}}  {_cell(value)}")


def _print(grid: Table, rows: Iterable[Sequence[Any]]) -> None:
    for row in rows:
        grid.add_row(*(Text(_cell(value)) for value in row))
    # In a pipe or a file there is no edge to fold an id at.
    Console(width=None if sys.stdout.isatty() else 10_000, highlight=False).print(grid)


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else _shown(str(value), sys.stdout)


def _shown(text: str, stream: TextIO) -> str:
    """Escaped here, and not by the stream, so that a table's columns still line up."""
    harmless = _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
    shown = streams.encodable(harmless, stream)
    if shown != harmless:
        _explain_escapes(stream.encoding)
    return shown


@cache
def _explain_escapes(encoding: str) -> None:
    """Cached, so that it is said once."""
    note(
        f"Note: Characters that {encoding} lacks are shown as escapes, such as \\u011f. "
        "To see them as they are, set PYTHONIOENCODING=utf-8."
    )
