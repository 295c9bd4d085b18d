"""The rows of the chosen events, joined into one record for each subject."""

from rerand.faults import Fault
from rerand.intake.layout import TableLayout
from rerand.intake.redcap.visits import visit
from rerand.intake.tables.record import InputRecord


def split_by_event(
    records: list[InputRecord], layout: TableLayout, events: list[str]
) -> tuple[list[InputRecord], list[Fault]]:
    """The rows of these events, and a warning for each subject who has none."""
    keys = layout.named("id", "patient")
    wanted = set(events)
    kept = [record for record in records if record.event in wanted]
    accounted_for = {record.key(keys) for record in kept}
    absent = []
    for record in records:
        key = record.key(keys)
        if key not in accounted_for:
            accounted_for.add(key)
            cause = "Left out: the record has no row for the event that was read"
            absent.append(Fault(cause, record.number))
    return kept, absent


def join_events(records: list[InputRecord], layout: TableLayout) -> list[InputRecord]:
    """Fill each subject's first record from their records of other visits."""
    keys = layout.named("id", "patient")
    events = {record.event for record in records}
    visit_of = {event: visit(event) for event in events}
    joined: list[InputRecord] = []
    first_records: dict[tuple[str, ...], InputRecord] = {}
    visits_seen: dict[tuple[str, ...], set[str]] = {}
    for record in records:
        subject = record.key(keys)
        first = first_records.setdefault(subject, record)
        seen = visits_seen.setdefault(subject, set())
        if first is record or visit_of[record.event] in seen:
            joined.append(record)  # a second row for one visit stays, to be refused as a duplicate
        else:
            first.join(record, "Name just one with the event option")
        seen.add(visit_of[record.event])
    return joined
