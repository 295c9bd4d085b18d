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

# In a pipe or a file there is no right edge, so a long id is never folded.
_UNLIMITED_WIDTH = 10_000
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def say(text: str = "") -> None:
    """Print a line of the result, on standard output."""
    print(_printable(text, sys.stdout), flush=True)


def note(text: str) -> None:
    """Print a remark on standard error. If that is broken, the command still goes on."""
    try:
        print(_printable(text, sys.stderr), file=sys.stderr, flush=True)
    except OSError:
        streams.discard(sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def fail(error: Refusal | InputError) -> None:
    """Print an error with its faults, and name each option by its flag."""
    summary = str(error) if isinstance(error, Refusal) else error.summary
    other_faults = [fault for fault in error.faults if fault.message != summary]
    lines = [f"Error: {summary}", *gathered(other_faults)]
    note(renamed("\n  ".join(lines), as_flag))


def confirm(question: str, yes: bool) -> None:
    """Ask a person at a terminal, and stop unless they agree. A script is never asked."""
    if not yes and sys.stdin.isatty():
        typer.confirm(_printable(question, sys.stderr), abort=True, err=True)


def result(value: Any, as_json: bool, show: Callable[[Any], None]) -> None:
    """Print a command's result as JSON, or pass it to `show` to be printed for a person."""
    if as_json:
        print_json(value)
    else:
        show(value)


def result_line(value: Any, as_json: bool, line: str) -> None:
    """Print a command's result as JSON, or else print the line that sums it up."""
    if as_json:
        print_json(value)
    else:
        say(line)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2), flush=True)


def table(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    rows = list(rows)
    columns = []
    for index, header in enumerate(headers):
        has_numbers = any(type(row[index]) in (int, float) for row in rows)
        title = Text(_format_value(header))
        columns.append(Column(title, justify="right" if has_numbers else "left", overflow="fold"))

    grid = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        cells = [Text(_format_value(value)) for value in row]
        grid.add_row(*cells)

    width = None if sys.stdout.isatty() else _UNLIMITED_WIDTH
    Console(width=width, highlight=False).print(grid)


def columns(by_heading: Mapping[str, Sequence[Any]]) -> None:
    """Print a table that is given column by column."""
    rows = zip(*by_heading.values(), strict=True)
    table(list(by_heading), rows)


def facts(pairs: Iterable[tuple[str, Any]]) -> None:
    """Print a name and a value on each line, with the values aligned."""
    pairs = list(pairs)
    width = max(len(name) for name, _ in pairs)
    for name, value in pairs:
        say(f"{name:<{width}}  {_format_value(value)}")


def _format_value(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if 1e4 <= abs(value) < 1e12:
            return f"{value:,.0f}"
        return f"{value:.4g}"
    if isinstance(value, int):
        return f"{value:,}"
    return _printable(str(value), sys.stdout)


def _printable(text: str, stream: TextIO) -> str:
    """Escape the text. If the stream did so itself, a table's columns would not line up."""
    harmless = _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
    shown = streams.encodable(harmless, stream)
    if shown != harmless:
        _explain_escapes(stream.encoding)
    return shown


@cache
def _explain_escapes(encoding: str) -> None:
    """The cache makes this print only once."""
    note(
        f"Note: Characters that {encoding} lacks are shown as escapes, such as \\u011f. "
        "To see them as they are, set PYTHONIOENCODING=utf-8."
    )
