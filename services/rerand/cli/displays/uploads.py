"""Shows how the server read a file, and what it had to say about the rows."""

from collections.abc import Sequence

from rerand.cli import output
from rerand.cli.displays.values import Json, exact
from rerand.faults import Fault

_WARNINGS_SHOWN = 40
_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_ORIGIN_PHRASES = {
    "sheet": "sheet {}",
    "encoding": "in {}",
    "header_row": "header in row {}",
    "events": "events: {}",
    "decimal_comma": "decimal comma in: {}",
    "repeat_instrument_rows": "repeat-instrument rows left out: {}",
    "ignored_columns": "other columns ignored: {}",
}


def show_cohort_dry_run(view: Json) -> None:
    subjects = view["subjects"]
    if subjects:
        _show_rows(view["rows"], subjects)
    output.note(f"\n{how_read(view['read_as'])}")
    show_remarks(view)
    noun = "subject" if len(subjects) == 1 else "subjects"
    if view["skipped"]:
        noun = f"new {noun}"
    output.note(f"Read {len(subjects):,} {noun}. Nothing was stored or drawn.")


def show_remarks(view: Json) -> None:
    """Show the warnings, and the enrolled subjects whose values differ in the file."""
    if view.get("skipped"):
        output.note(f"Skipped {view['skipped']:,} who are already enrolled.")
    lines = [str(Fault(**warning)) for warning in view.get("warnings", ())]
    lines += [_describe_difference(change) for change in view.get("changed", ())]
    show_warnings(lines)
    if view.get("changed"):
        output.note("The record is unchanged. If the file is right, record a correction.")


def show_warnings(lines: Sequence[str]) -> None:
    output.warn(lines[:_WARNINGS_SHOWN])
    left_out = len(lines) - _WARNINGS_SHOWN
    if left_out > 0:
        output.note(f"There are {left_out:,} more warnings. --json lists them all.")


def how_read(origin: Json) -> str:
    """Describe the format, the sheet and the columns that were read, in one sentence."""
    if "delimiter" in origin:
        parts = [f"Read as text with {_DELIMITER_NAMES[origin['delimiter']]}"]
    else:
        parts = [f"Read as {origin['format']}"]
    for key, phrase in _ORIGIN_PHRASES.items():
        value = origin.get(key)
        if not value:
            continue
        if isinstance(value, list):
            value = ", ".join(value)
        parts.append(phrase.format(value))
    for name, name_in_file in origin.get("columns", {}).items():
        parts.append(f"{name} from {name_in_file}")
    return "; ".join(parts) + "."


def _show_rows(row_numbers: Sequence[int], subjects: Sequence[Json]) -> None:
    keys = [key for key in ("id", "site") if key in subjects[0]]
    headings = ["Row", *map(str.title, keys), *subjects[0]["covariates"]]
    rows = []
    for number, subject in zip(row_numbers, subjects, strict=True):
        identifiers = [subject.get(key) for key in keys]
        values = [exact(value) for value in subject["covariates"].values()]
        rows.append([str(number), *identifiers, *values])
    output.table(headings, rows)


def _describe_difference(change: Json) -> str:
    fault = Fault(change["message"], change["row"], change["column"])
    text = f"{fault}. On record: {exact(change['was']) or 'missing'}"
    if change["now"] is not None:
        text += f". In the file: {exact(change['now'])}"
    return text
