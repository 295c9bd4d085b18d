"""An export that lists everyone so far needs no trimming, and is compared with the record."""

from dataclasses import dataclass
from typing import Any

from rerand import limits
from rerand.core.transactions import TrialTransaction
from rerand.faults import Fault
from rerand.features.cohorts.queries import OnRecord, on_record
from rerand.features.cohorts.schemas import Change
from rerand.intake.batch import Batch
from rerand.intake.ids.summaries import shape
from rerand.intake.options import Source, Upload
from rerand.text import fold

_LATEST = 200
"""How many subjects show a reader how the trial writes its ids."""


@dataclass(frozen=True)
class Known:
    """The enrolled subjects that a reader is told of."""

    subjects: dict[str, OnRecord]
    skip: bool
    """Whether the source is cumulative. They are then all of them, and else only the latest."""


def known_before(transaction: TrialTransaction, source: Source, *, cohort: int) -> Known:
    """Only earlier cohorts count, so an export that is sent again gives the subjects it gave."""
    is_file = isinstance(source, Upload)
    asked = source.skip_enrolled if isinstance(source, Upload) else source.get("skip_enrolled")
    if asked is True:
        return Known(on_record(transaction, before=cohort), skip=True)
    return Known(
        on_record(transaction, before=cohort, latest=_LATEST) if is_file else {}, skip=False
    )


def renamed(batch: Batch, known: Known) -> list[Fault]:
    """Warns where a cumulative export has lost an id, and a new one may be the same person's."""
    if not known.skip:
        return []
    present = {subject.id for subject in batch.skipped}
    absent = {
        (fold(record.site or ""), frozenset(record.covariates.items())): label
        for label, record in known.subjects.items()
        if label not in present
    }
    if not absent:
        return []
    usual_shapes = set(map(shape, known.subjects))
    first_absent = next(iter(absent.values()))
    warnings = []
    for subject in batch.subjects:
        if label := absent.get((fold(subject.site or ""), frozenset(subject.values.items()))):
            doubt = (
                f"{subject.id} has all the values of the enrolled {label}, who is not listed. "
                "Check that they are two people"
            )
        elif shape(subject.id) not in usual_shapes:
            doubt = (
                f"{subject.id} is written unlike every enrolled id, and some who are enrolled, "
                f"such as {first_absent}, are not listed. Check that no program has changed an id"
            )
        else:
            continue
        warnings.append(Fault(doubt, subject.row, batch.id_column))
    return warnings[: limits.FAULTS]


def changes(transaction: TrialTransaction, batch: Batch) -> list[Change]:
    """Where the rows that were skipped differ from the record. Nothing is corrected."""
    if not batch.skipped:
        return []
    design, known, found = (
        transaction.design,
        on_record(transaction, before=transaction.trial.cohorts + 1),
        [],
    )
    for subject in batch.skipped:
        if (record := known.get(subject.id)) is None:
            continue
        was, now = dict(record.covariates), dict(subject.values)
        if design.site_column and not design.site_covariate:
            was[design.site_column] = record.site
            if subject.site is not None:
                same = fold(subject.site) == fold(record.site or "")
                now[design.site_column] = record.site if same else subject.site
        for name, value in was.items():
            if name not in now:
                message = f"{subject.id} is enrolled, but this value is now missing or not valid"
            elif now[name] != value:
                message = f"{subject.id} is enrolled with another value"
            else:
                continue
            place: dict[str, Any] = {"row": subject.row, "column": name, "id": subject.id}
            found.append(Change(message=message, **place, was=value, now=now.get(name)))
    return found
