"""Choosing the events to read, and joining them."""

from collections.abc import Sequence

from rerand.faults import Fault, InputError
from rerand.intake.cells import Cell, Unusable, is_blank, shown
from rerand.intake.layout import Layout
from rerand.intake.redcap.names import BOX, visit
from rerand.intake.redcap.record import Record
from rerand.stats.spellings import plain, yes_or_no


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


def _holds(name: str, cell: Cell) -> bool:
    """A box that is not ticked may be exported for events that never showed it."""
    return not is_blank(cell) and not (BOX.fullmatch(name) and yes_or_no(shown(cell)) is False)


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
