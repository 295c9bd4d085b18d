"""The options of every command that reads a file, and the account of how one was read."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Annotated, Any, get_type_hints

import typer

from rerand.cli import output
from rerand.faults import Fault, validated
from rerand.intake.options import ReadOptions, Upload

Json = Mapping[str, Any]
_PANEL = "How to read the file (a message says when one is needed)"
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_LISTED = 40


def with_reading(*without: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command a flag for each field of `ReadOptions`, and passes them as `reading`."""
    kinds = get_type_hints(Upload)
    flags = {
        name: inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=field.default,
            annotation=Annotated[
                kinds[name],
                typer.Option(
                    f"--{name.replace('_', '-')}",
                    help=f"{field.description}.",
                    rich_help_panel=_PANEL,
                ),
            ],
        )
        for name, field in ReadOptions.model_fields.items()
        if name not in without
    }

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in flags}
            command(**arguments, reading=validated(ReadOptions, given, "An option is not valid"))

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
        run.__signature__ = inspect.Signature([*own, *flags.values()])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in [*own, *flags.values()]}
        return run

    return decorate


def as_query(reading: ReadOptions) -> dict[str, Any]:
    return reading.model_dump(exclude_defaults=True)


def show_dry_run(view: Json) -> None:
    if subjects := view["subjects"]:
        keys = [key for key in ("id", "site") if key in subjects[0]]
        rows = [
            [str(row), *map(s.get, keys), *map(exact, s["covariates"].values())]
            for row, s in zip(view["rows"], subjects, strict=True)
        ]
        output.table(["Row", *map(str.title, keys), *subjects[0]["covariates"]], rows)
    output.note(f"\n{how_read(view['read_as'])}")
    show_remarks(view)
    count = f"{len(subjects):,} {'new ' if view['skipped'] else ''}subject"
    output.note(f"Read {count}{'' if len(subjects) == 1 else 's'}. Nothing was stored or drawn.")


def show_remarks(view: Json) -> None:
    if view.get("skipped"):
        output.note(f"Skipped {view['skipped']:,} who are already enrolled.")
    lines = [str(Fault(**warning)) for warning in view.get("warnings", ())]
    for change in view.get("changed", ()):
        values = f"On record: {exact(change['was']) or 'missing'}"
        values += f". In the file: {exact(change['now'])}" if change["now"] is not None else ""
        lines.append(f"{Fault(change['message'], change['row'], change['column'])}. {values}")
    show_warnings(lines)
    if view.get("changed"):
        output.note("The record is unchanged. If the file is right, record a correction.")


def show_warnings(lines: Sequence[str]) -> None:
    output.warn(lines[:_LISTED])
    if len(lines) > _LISTED:
        output.note(f"There are {len(lines) - _LISTED:,} more warnings. --json lists them all.")


def how_read(origin: Json) -> str:
    parts = [f"Read as {origin['format']}"]
    if "delimiter" in origin:
        parts = [f"Read as text with {_DELIMITERS[origin['delimiter']]}"]
    phrases = {
        "sheet": "sheet {}",
        "encoding": "in {}",
        "header_row": "header in row {}",
        "events": "events: {}",
        "decimal_comma": "decimal comma in: {}",
        "repeat_instrument_rows": "repeat-instrument rows left out: {}",
        "ignored_columns": "other columns ignored: {}",
    }
    for key, phrase in phrases.items():
        if value := origin.get(key):
            parts.append(phrase.format(", ".join(value) if isinstance(value, list) else value))
    parts += [f"{name} from {own}" for name, own in origin.get("columns", {}).items()]
    return "; ".join(parts) + "."


def exact(value: Any) -> Any:
    """A value that is shown for checking must not be rounded."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else value
