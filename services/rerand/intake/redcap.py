"""What REDCap adds to an export: events, repeating instruments, checkboxes and access groups."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from rerand.faults import Fault, InputError
from rerand.intake.cells import Cell, Unusable, is_blank, shown
from rerand.intake.layout import Column, Layout
from rerand.stats.spellings import plain, yes_or_no

# As a raw export names them, and as one with labels does.
EVENT = ("redcap_event_name", "event name")
INSTRUMENT = ("redcap_repeat_instrument", "repeat instrument")
ACCESS_GROUP = ("redcap_data_access_group", "data access group")

# The last form is Castor's.
_BOX = re.compile(r"(.+?)___(.+)|(.+?) ?\(choice=(.+)\)|([^#]+)#(.+)")
_ARM = re.compile(r"_arm_[0-9]+[a-z]?$| \(arm [0-9]+: .*\)$")


@dataclass(slots=True)
class Record:
    """One row of a file, cut down to the design's columns."""

    number: int
    cells: dict[str, Cell]
    event: str = ""
    rows: dict[str, int] | None = None
    """For cells that came from the row of another event."""


def place_of(names: Sequence[str], keys: Sequence[str]) -> int | None:
    return next((place for place, name in enumerate(names) if plain(name) in keys), None)


def as_exported(name: str) -> str:
    """The choice -1 of the field pain is exported as pain____1."""
    return re.sub(r"\W", "_", name)


def checkboxes(names: Sequence[str]) -> dict[str, dict[int, str]]:
    """For each field, the choice that each place holds."""
    fields: dict[str, dict[int, str]] = {}
    for place, name in enumerate(names):
        if ("___" in name or "#" in name or "choice=" in name) and (box := _BOX.fullmatch(name)):
            field, choice = filter(None, box.groups())
            fields.setdefault(plain(field), {})[place] = choice
    return fields


def ticked(column: Column, boxes: Sequence[tuple[str, Cell]]) -> Cell:
    """The one choice that is ticked, for a covariate whose levels are a checkbox field's."""
    choices = []
    for choice, cell in boxes:
        if (answer := yes_or_no(shown(cell))) or plain(shown(cell)) == plain(choice) != "0":
            choices.append(choice)
        elif answer is None and not is_blank(cell):
            return cell if shown(cell).startswith("-") else Unusable("A box must be 0 or 1")
    if len(choices) > 1:
        return Unusable(
            "More than one box is ticked. To allow that, make each box a covariate of its own",
            ", ".join(choices),
        )
    if not choices:
        return None
    names = column.levels.names if column.levels else ()
    spelled = (name for name, _ in names if as_exported(plain(name)) == plain(choices[0]))
    return next(spelled, re.sub("^_", "-", choices[0]))


def select_events(
    records: list[Record], layout: Layout, asked: str | None
) -> tuple[list[Record], list[str], list[Fault]]:
    """One record for each subject, the events that it came from, and who has no such row."""
    events = list(dict.fromkeys(record.event for record in records))
    chosen = _asked(events, asked) if asked else _implied(records, layout, events)
    keys = layout.named("id", "patient")
    kept, wanted = [], set(chosen)
    merged: dict[tuple[str, ...], tuple[Record, set[str]]] = {}
    others: dict[tuple[str, ...], int] = {}
    for record in records:
        key = tuple(shown(record.cells.get(name)).strip() for name in keys)
        if record.event not in wanted:
            others.setdefault(key, record.number)
        elif key in merged and visit(record.event) not in merged[key][1]:
            _merge(merged[key][0], record)
            merged[key][1].add(visit(record.event))
        else:  # a second row for one event stays, to be refused as a duplicate
            merged.setdefault(key, (record, {visit(record.event)}))
            kept.append(record)
    absent = [
        Fault("Left out: the record has no row for the event that was read", number)
        for key, number in others.items()
        if key not in merged
    ]
    return kept, chosen, absent


def visit(event: str) -> str:
    """Each of REDCap's own arms has its copy of an event."""
    return _ARM.sub("", plain(event))


def _holds(name: str, cell: Cell) -> bool:
    """A box that is not ticked may be exported for events that never showed it."""
    return not is_blank(cell) and not (_BOX.fullmatch(name) and yes_or_no(shown(cell)) is False)


def _asked(events: list[str], asked: str) -> list[str]:
    known = {name for event in events for name in (plain(event), visit(event))}
    names = {plain(asked)} if plain(asked) in known else set(map(plain, asked.split(",")))
    if not names <= known:
        raise InputError(f"The event option names no event of the file, which has {_list(events)}")
    return [event for event in events if names & {plain(event), visit(event)}]


def _implied(records: list[Record], layout: Layout, events: list[str]) -> list[str]:
    visits = {event: visit(event) for event in events}
    order = list(dict.fromkeys(visits.values()))
    names = [name for name in layout.named("value", "confirmation") if name != layout.site]
    holders: dict[str, set[str]] = {}
    for record in records:
        for name in names:
            if _holds(name, record.cells.get(name)):
                holders.setdefault(name, set()).add(visits[record.event])
    used = set[str]().union(*holders.values())
    if len(order) < 2 or not used:
        chosen = set(order[:1])
    elif all(len(own) == 1 for own in holders.values()):
        # An outcome that only the first event holds is likely its baseline measurement.
        chosen = set() if layout.group == "outcomes" and order[0] in used else used
    elif layout.group == "outcomes":
        chosen = set()
    else:
        complete = set.intersection(*holders.values())
        baseline = {name for name in used if "baseline" in name}
        if baseline:
            chosen = baseline & complete if len(baseline) == 1 else set()
        else:
            chosen = complete if complete == {order[0]} else set()
    if not chosen and order:
        raise InputError(
            f"The design's columns have values at {_list([v for v in order if v in used])}. Name "
            "the one to read with the event option, or several with commas between"
        )
    return [event for event in events if visits[event] in chosen]


def _merge(record: Record, later: Record) -> None:
    record.rows = record.rows or {}
    for name, cell in later.cells.items():
        own = record.cells[name]
        if is_blank(cell) or cell == own or (not is_blank(own) and not _holds(name, cell)):
            continue
        if _holds(name, own):
            cause = f"Differs from row {record.number}. Name just one with the event option"
            cell = Unusable(cause, shown(cell))
        record.cells[name], record.rows[name] = cell, later.number


def _list(events: Sequence[str]) -> str:
    return ", ".join(repr(event[:80]) for event in events[:30])
