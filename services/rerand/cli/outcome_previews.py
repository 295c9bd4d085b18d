"""A dry run of outcomes, as a person reads it. What needs a decision comes last."""

from collections.abc import Sequence

from rerand.cli import output
from rerand.cli.read_options import Json, exact, how_read, show_warnings
from rerand.faults import Fault
from rerand.intake.fault_messages import gathered

_IDS_NAMED = 20
_ROWS_SHOWN = 1_000


def show_preview(view: Json) -> None:
    _show_subjects(view["rows"], view["subjects"])
    output.note(f"\n{how_read(view['read_as'])}\n")
    _show_summaries(view["outcomes"])
    if view["changed"]:
        _show_changes(view["changed"], view["amended"])
    output.note("")
    show_warnings(gathered(Fault(**warning) for warning in view["warnings"]))
    needs = " That needs --reason." if view["needs_reason"] else ""
    output.note(
        f"Values that would be added: {view['new']:,}. Changed: {view['amended']:,}.{needs} "
        "Nothing was stored."
    )


def _show_subjects(rows: Sequence[int], subjects: Sequence[Json]) -> None:
    keys = _whose(subjects[0])
    columns = list(dict.fromkeys(name for subject in subjects for name in subject["outcomes"]))
    lines = []
    for row, subject in zip(rows[:_ROWS_SHOWN], subjects, strict=False):
        values = [exact(subject["outcomes"].get(name)) for name in columns]
        lines.append([str(row), *map(subject.get, keys), *map(_text, values)])
    output.table(["Row", *map(str.title, keys), *columns], lines)
    _note_rest(len(subjects) - len(lines), "rows")


def _show_summaries(summaries: Sequence[Json]) -> None:
    headers = {
        "outcome": "Outcome",
        "sent": "In the file",
        "events_sent": "Events in it",
        "recorded": "Then recorded",
        "events": "Events in all",
        "missing": "Still missing",
    }
    keys = [key for key in headers if any(key in summary for summary in summaries)]
    lines = [[summary.get(key) for key in keys] for summary in summaries]
    output.table([headers[key] for key in keys], lines)
    for summary in summaries:
        named = summary["missing_ids"][:_IDS_NAMED]
        rest = summary["missing"] - len(named)
        if named:
            more = f" and {rest:,} more" if rest else ""
            output.say(f"Still without {summary['outcome']}: {', '.join(named)}{more}")


def _show_changes(changes: Sequence[Json], count: int) -> None:
    keys = [*_whose(changes[0]), "column"]
    lines = [
        [str(change["row"]), *map(change.get, keys), exact(change["was"]), exact(change["now"])]
        for change in changes[:_ROWS_SHOWN]
    ]
    output.say("\nThese recorded values would change:")
    output.table(["Row", *map(str.title, keys), "On record", "In the file"], lines)
    _note_rest(count - len(lines), "changes")


def _whose(subject: Json) -> list[str]:
    return [key for key in ("id", "patient") if key in subject]


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _note_rest(count: int, what: str) -> None:
    if count:
        output.note(f"There are {count:,} more {what}. --dry-run --json lists them.")
