"""Warnings about outcomes. Nothing here knows an arm."""

from collections import Counter
from collections.abc import Iterator

from rerand.faults import Fault
from rerand.intake.batch import Batch
from rerand.intake.layout import cohort_layout, outcome_layout
from rerand.intake.plausibility import codes, copies
from rerand.intake.plausibility.columns import as_table, column_warnings, on_rows
from rerand.intake.plausibility.record import OutcomeRecord
from rerand.stats.design import Design, Outcome

_FEWEST_WITHOUT_EVENTS = 4
_FEWEST_WITH_ONLY_EVENTS = 6


def outcome_warnings(
    design: Design, batch: Batch, record: OutcomeRecord | None = None
) -> list[Fault]:
    """A None in the batch is taken to remove the value on record, if there is one."""
    record = record or OutcomeRecord()
    layout = outcome_layout(design)
    times = [name for name, column in design.outcome_columns.items() if column.kind == "time"]

    warnings: list[Fault] = []
    for outcome in design.outcomes:
        warnings += _of_events(design, outcome, batch, record)
        warnings += _half_given(outcome, batch)
    warnings += column_warnings(layout, batch, record.values, times=times)
    for name in times:
        warnings += _shortened_times(name, batch, record)

    known = [subject for subject in batch.subjects if subject.id in record.covariates]
    table = as_table(layout, [subject.values for subject in known])
    covariates = [record.covariates[subject.id] for subject in known]
    baseline = as_table(cohort_layout(design), covariates)
    warnings += copies.copies_of_baseline(table, baseline)
    return list(dict.fromkeys(warnings))  # outcomes may share a column


def event_of(outcome: Outcome) -> tuple[str, int] | None:
    """The column that marks the outcome's events, and the value that does."""
    if outcome.type == "continuous":
        return None
    column = outcome.event or outcome.name
    return column, 1 if outcome.event_value is None else outcome.event_value


def _of_events(
    design: Design, outcome: Outcome, batch: Batch, record: OutcomeRecord
) -> Iterator[Fault]:
    event = event_of(outcome)
    if event is None:
        return
    column, code = event
    sent = [subject for subject in batch.subjects if column in subject.values]
    taken_back = [
        subject.row
        for subject in sent
        if record.of(subject).get(column) == code and subject.values[column] != code
    ]
    yield from on_rows("An event is on record, and this takes it back", taken_back, column)
    if all(subject.values[column] is None for subject in sent):
        return
    tally = record.tally_after(batch, column)
    message = _all_or_none(outcome, tally, code)
    if message:
        yield Fault(message, column=column)
    if outcome.event_value is not None:
        yield from _stray_codes(design, column, batch, tally)


def _all_or_none(outcome: Outcome, tally: Counter[float], code: int) -> str | None:
    total = tally.total()
    counted = f"{total:,} values, counting those on record"
    if tally[code] == total >= _FEWEST_WITH_ONLY_EVENTS:
        return f"{outcome.name} has an event in all {counted}. Check how an event is coded"
    has_two_other_codes = len(tally) > 1
    if tally[code] or (total < _FEWEST_WITHOUT_EVENTS and not has_two_other_codes):
        return None
    if outcome.event_value is None:
        advice = "Check how an event is coded"
    else:
        advice = "The design's event_value never occurs"
    return f"{outcome.name} has no events at all in {counted}. {advice}"


def _stray_codes(
    design: Design, column: str, batch: Batch, tally: Counter[float]
) -> Iterator[Fault]:
    """Every code but the event's counts as censored, so an unexpected one would go unnoticed."""
    of_events = {outcome.event_value for outcome in design.outcomes if outcome.event == column}
    rest = [code for code, _ in tally.most_common() if code not in of_events]
    like_missing = {code for code in rest if codes.looks_like_code(code)}
    censoring = [code for code in rest if code not in like_missing]
    # If no event's code occurs, one of the two commonest was meant for it, and that has been said.
    expected = 1 if of_events & tally.keys() else 2
    third = (
        "This is neither the design's event_value nor the commonest other code. "
        "It will count as censored"
    )
    for message, suspected in ((codes.MESSAGE, like_missing), (third, set(censoring[expected:]))):
        rows = [
            subject.row for subject in batch.subjects if subject.values.get(column) in suspected
        ]
        yield from on_rows(message, rows, column)


def _shortened_times(column: str, batch: Batch, record: OutcomeRecord) -> Iterator[Fault]:
    rows = []
    for subject in batch.subjects:
        old = record.of(subject).get(column)
        new = subject.values.get(column)
        if old is not None and new is not None and float(new) < old:
            rows.append(subject.row)
    message = "This time is shorter than the one on record. Check that the file is the latest"
    yield from on_rows(message, rows, column)


def _half_given(outcome: Outcome, batch: Batch) -> Iterator[Fault]:
    """A time without its event, or the reverse. The two may come in separate files."""
    if not (outcome.time and outcome.event):
        return
    for blank, given in ((outcome.time, outcome.event), (outcome.event, outcome.time)):
        rows = []
        for subject in batch.subjects:
            is_blank = blank in subject.values and subject.values[blank] is None
            if is_blank and subject.values.get(given) is not None:
                rows.append(subject.row)
        message = f"Blank, though {given} is given. {outcome.name} is missing until it has both"
        yield from on_rows(message, rows, blank)
