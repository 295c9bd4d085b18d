"""Cumulative exports: files that list everyone so far, and not only the new cohort.

The subjects who are already enrolled are skipped, and their rows are compared with the record.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from rerand import limits
from rerand.core.transactions import TrialTransaction
from rerand.faults import Fault
from rerand.features.cohorts.queries import OnRecord, on_record
from rerand.features.cohorts.schemas import Change
from rerand.intake.batch import Batch, Incoming
from rerand.intake.ids.summaries import shape
from rerand.intake.options import Source, Upload
from rerand.stats.design import Design
from rerand.stats.values.checking import Value
from rerand.text import fold

_EXAMPLE_IDS = 200
"""How many of the latest subjects show a file's reader how the trial writes its ids."""


@dataclass(frozen=True)
class KnownSubjects:
    """The enrolled subjects that a file's reader is told of."""

    subjects: dict[str, OnRecord]
    skip: bool
    """Whether the source is cumulative. If so, `subjects` has all of them, not just the latest."""


def known_before(transaction: TrialTransaction, source: Source, *, cohort: int) -> KnownSubjects:
    """Gather the enrolled subjects that are needed to read `source` as this cohort.

    Only earlier cohorts count, so an export that is sent again gives the same subjects again.
    """
    if _is_cumulative(source):
        everyone = on_record(transaction, before=cohort)
        return KnownSubjects(everyone, skip=True)
    if isinstance(source, Upload):
        latest = on_record(transaction, before=cohort, latest=_EXAMPLE_IDS)
        return KnownSubjects(latest, skip=False)
    return KnownSubjects({}, skip=False)


def changed_id_warnings(batch: Batch, known: KnownSubjects) -> list[Fault]:
    """Warn where a cumulative export lacks an enrolled id, and a new id may be that person's."""
    if not known.skip:
        return []
    listed = {subject.id for subject in batch.skipped}
    absent_by_values = {
        _site_and_values(record.site, record.covariates): label
        for label, record in known.subjects.items()
        if label not in listed
    }
    if not absent_by_values:
        return []
    usual_shapes = {shape(label) for label in known.subjects}
    first_absent = next(iter(absent_by_values.values()))
    warnings = []
    for subject in batch.subjects:
        absent = absent_by_values.get(_site_and_values(subject.site, subject.values))
        if absent:
            message = (
                f"{subject.id} has all the values of the enrolled {absent}, who is not listed. "
                "Check that they are two people"
            )
        elif shape(subject.id) not in usual_shapes:
            message = (
                f"{subject.id} is written unlike every enrolled id, and some who are enrolled, "
                f"such as {first_absent}, are not listed. Check that no program has changed an id"
            )
        else:
            continue
        warnings.append(Fault(message, subject.row, batch.id_column))
    return warnings[: limits.FAULTS]


def changes(transaction: TrialTransaction, batch: Batch) -> list[Change]:
    """List where the skipped rows differ from the record. Nothing is corrected."""
    if not batch.skipped:
        return []
    records = on_record(transaction, before=transaction.trial.cohorts + 1)
    found: list[Change] = []
    for subject in batch.skipped:
        if subject.id in records:
            found += _changes_of(transaction.design, subject, records[subject.id])
    return found


def _is_cumulative(source: Source) -> bool:
    if isinstance(source, Upload):
        return source.skip_enrolled is True
    return source.get("skip_enrolled") is True


def _changes_of(design: Design, subject: Incoming, record: OnRecord) -> Iterator[Change]:
    recorded = dict(record.covariates)
    sent = dict(subject.values)
    if design.site_column and not design.site_covariate:
        recorded[design.site_column] = record.site
        if subject.site is not None:
            is_same_site = fold(subject.site) == fold(record.site or "")
            sent[design.site_column] = record.site if is_same_site else subject.site
    for name, recorded_value in recorded.items():
        if name not in sent:
            message = f"{subject.id} is enrolled, but this value is now missing or not valid"
        elif sent[name] != recorded_value:
            message = f"{subject.id} is enrolled with another value"
        else:
            continue
        yield Change(
            message=message,
            row=subject.row,
            column=name,
            id=subject.id,
            was=recorded_value,
            now=sent.get(name),
        )


def _site_and_values(
    site: str | None, values: Mapping[str, Value]
) -> tuple[str, frozenset[tuple[str, Value]]]:
    """Make a key of all that is known of a subject except their id."""
    return fold(site or ""), frozenset(values.items())
