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
        warnings += _event_warnings(design, outcome, batch, record)
        warnings += _half_given(outcome, batch)
    warnings += column_warnings(layout, batch, record.values, times=times)
    for name in times:
        warnings += _shortened_times(name, batch, record)
    warnings += _copied_covariates(design, batch, record)
    return list(dict.fromkeys(warnings))  # outcomes may share a column


def event_of(outcome: Outcome) -> tuple[str, int] | None:
    """The column that marks the outcome's events, and the value that does."""
    if outcome.type == "continuous":
        return None
    column = outcome.event or outcome.name
    code = 1 if outcome.event_value is None else outcome.event_value
    return column, code


def _copied_covariates(design: Design, batch: Batch, record: OutcomeRecord) -> Iterator[Fault]:
    known = [subject for subject in batch.subjects if subject.id in record.covariates]
    outcomes = as_table(outcome_layout(design), [subject.values for subject in known])
    covariates = [record.covariates[subject.id] for subject in known]
    baseline = as_table(cohort_layout(design), covariates)
    return copies.copies_of_baseline(outcomes, baseline)


def _event_warnings(
    design: Design, outcome: Outcome, batch: Batch, record: OutcomeRecord
) -> Iterator[Fault]:
    event = event_of(outcome)
    if event is None:
        return
    column, code = event
    sent = [subject for subject in batch.subjects if column in subject.values]
    taken_back = []
    for subject in sent:
        had_event = record.of(subject).get(column) == code
        if had_event and subject.values[column] != code:
            taken_back.append(subject.row)
    yield from on_rows("An event is on record, and this takes it back", taken_back, column)
    if all(subject.values[column] is None for subject in sent):
        return
    tally = record.tally_after(batch, column)
    message = _all_or_none(outcome, tally, code)
    if message:
        yield Fault(message, column=column)
    if outcome.event_value is not None:
        yield from _unexpected_codes(design, column, batch, tally)


def _all_or_none(outcome: Outcome, tally: Counter[float], code: int) -> str | None:
    """The warning, if every subject has the event or none does."""
    total = tally.total()
    events = tally[code]
    counted = f"{total:,} values, counting those on record"
    if events == total and total >= _FEWEST_WITH_ONLY_EVENTS:
        return f"{outcome.name} has an event in all {counted}. Check how an event is coded"
    if events:
        return None
    has_two_other_codes = len(tally) > 1
    if total < _FEWEST_WITHOUT_EVENTS and not has_two_other_codes:
        return None
    if outcome.event_value is None:
        advice = "Check how an event is coded"
    else:
        advice = "The design's event_value never occurs"
    return f"{outcome.name} has no events at all in {counted}. {advice}"


def _unexpected_codes(
    design: Design, column: str, batch: Batch, tally: Counter[float]
) -> Iterator[Fault]:
    """Every code but the event's counts as censored, so an unexpected one would go unnoticed."""
    event_codes = {outcome.event_value for outcome in design.outcomes if outcome.event == column}
    other_codes = [code for code, _ in tally.most_common() if code not in event_codes]
    like_missing = {code for code in other_codes if codes.looks_like_code(code)}
    yield from on_rows(codes.MESSAGE, _rows_holding(like_missing, column, batch), column)

    censoring = [code for code in other_codes if code not in like_missing]
    # If no event's code occurs, one of the two commonest was meant for it, and that has been said.
    has_events = not event_codes.isdisjoint(tally)
    expected_count = 1 if has_events else 2
    unexpected = set(censoring[expected_count:])
    message = (
        "This is neither the design's event_value nor the commonest other code. "
        "It will count as censored"
    )
    yield from on_rows(message, _rows_holding(unexpected, column, batch), column)


def _rows_holding(values: set[float], column: str, batch: Batch) -> list[int]:
    return [subject.row for subject in batch.subjects if subject.values.get(column) in values]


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
