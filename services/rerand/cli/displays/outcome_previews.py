"""Shows a dry run of an upload of outcomes. What needs a decision comes last."""

from collections.abc import Sequence

from rerand.cli import output
from rerand.cli.displays.uploads import how_read, show_warnings
from rerand.cli.displays.values import Json, exact
from rerand.faults import Fault
from rerand.intake.fault_messages import gathered

_IDS_NAMED = 20
_ROWS_SHOWN = 1_000
_SUMMARY_HEADINGS = {
    "outcome": "Outcome",
    "sent": "In the file",
    "events_sent": "Events in it",
    "recorded": "Then recorded",
    "events": "Events in all",
    "missing": "Still missing",
}


def show_preview(view: Json) -> None:
    _show_subjects(view["rows"], view["subjects"])
    output.note(f"\n{how_read(view['read_as'])}\n")
    _show_summaries(view["outcomes"])
    if view["changed"]:
        _show_changes(view["changed"], view["amended"])
    output.note("")
    warnings = [Fault(**warning) for warning in view["warnings"]]
    show_warnings(gathered(warnings))
    needs = " That needs --reason." if view["needs_reason"] else ""
    output.note(
        f"Values that would be added: {view['new']:,}. Changed: {view['amended']:,}.{needs} "
        "Nothing was stored."
    )


def _show_subjects(row_numbers: Sequence[int], subjects: Sequence[Json]) -> None:
    keys = _identifying_keys(subjects[0])
    outcome_names: dict[str, None] = {}
    for subject in subjects:
        outcome_names |= dict.fromkeys(subject["outcomes"])
    rows = []
    for number, subject in zip(row_numbers[:_ROWS_SHOWN], subjects, strict=False):
        identifiers = [subject.get(key) for key in keys]
        values = [_text(subject["outcomes"].get(name)) for name in outcome_names]
        rows.append([str(number), *identifiers, *values])
    output.table(["Row", *map(str.title, keys), *outcome_names], rows)
    _note_rest(len(subjects) - len(rows), "rows")


def _show_summaries(summaries: Sequence[Json]) -> None:
    columns = {}
    for key, heading in _SUMMARY_HEADINGS.items():
        if any(key in summary for summary in summaries):
            columns[heading] = [summary.get(key) for summary in summaries]
    output.columns(columns)
    for summary in summaries:
        named = summary["missing_ids"][:_IDS_NAMED]
        rest = summary["missing"] - len(named)
        if named:
            more = f" and {rest:,} more" if rest else ""
            output.say(f"Still without {summary['outcome']}: {', '.join(named)}{more}")


def _show_changes(changes: Sequence[Json], count: int) -> None:
    keys = [*_identifying_keys(changes[0]), "column"]
    rows = []
    for change in changes[:_ROWS_SHOWN]:
        identifiers = [change.get(key) for key in keys]
        rows.append([str(change["row"]), *identifiers, exact(change["was"]), exact(change["now"])])
    output.say("\nThese recorded values would change:")
    output.table(["Row", *map(str.title, keys), "On record", "In the file"], rows)
    _note_rest(count - len(rows), "changes")


def _identifying_keys(subject: Json) -> list[str]:
    return [key for key in ("id", "patient") if key in subject]


def _text(value: object) -> str | None:
    return None if value is None else str(exact(value))


def _note_rest(count: int, what: str) -> None:
    if count:
        output.note(f"There are {count:,} more {what}. --dry-run --json lists them.")
