"""Nobody is enrolled twice, and an export that lists everyone so far needs no trimming."""

from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Row, select

from rerand.cohorts import queries
from rerand.cohorts.models import Subject
from rerand.cohorts.schemas import Change
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.intake.other_spellings import difference, keys_of, twin_keys
from rerand.intake.rows import Source, Upload
from rerand.intake.subjects import Batch, Incoming
from rerand.look_alikes import repeat_key
from rerand.subjects.models import Standing
from rerand.text import fold, id_key
from rerand.trials.access import Denied, Work
from rerand.trials.permissions import Permission
from rerand.waiting.models import Place, Registration

_KEYS_AT_ONCE = 20_000
_LATEST = 200
"""How many subjects show a reader how the trial writes its ids."""


@dataclass(frozen=True)
class OnRecord:
    """With corrections applied."""

    site: str | None
    covariates: dict[str, Any] = field(repr=False)


@dataclass(frozen=True)
class Known:
    """The enrolled subjects that a reader is told of."""

    subjects: dict[str, OnRecord]
    skip: bool
    """Whether the source is cumulative. They are then all of them, and else only the latest."""


def refuse_repeats(work: Work, batch: Batch) -> None:
    _refuse_twins(batch)
    enrolled = _enrolled_like(work, batch)
    faults, exact = [], False
    for subject in batch.subjects:
        found = next((enrolled[key] for key in keys_of(subject.id) if key in enrolled), None)
        if found is None:
            continue
        if found.label == subject.id:
            cause, exact = f"is already enrolled, in cohort {found.cohort}", True
        else:
            cause = f"is a likely repeat of {found.label} in cohort {found.cohort}"
            cause += f": {difference(subject.id, found.label)}"
        faults.append(Fault(f"{subject.id} {cause}", subject.row, batch.id_column))
    if faults:
        others = f", and {len(faults) - 1} more are enrolled too" if len(faults) > 1 else ""
        advice = ", or use the skip_enrolled option" if exact else ""
        advice = f"Nothing was stored. Send only new subjects{advice}"
        raise Conflict(f"{faults[0].message}{others}. {advice}", faults)


def refuse_plain_repeats(work: Work, batch: Batch) -> None:
    """For a cohort that was allocated before. It was admitted then, so only `verify` has a say."""
    query = select(Subject.label).filter_by(trial_id=work.trial.id)
    enrolled = {id_key(label) for label in work.session.scalars(query)}
    for subject in batch.subjects:
        if id_key(subject.id) in enrolled:
            fault = Fault(f"{subject.id} is already enrolled", subject.row, batch.id_column)
            raise Conflict(f"{fault.message}. Nothing was stored", [fault])


def _enrolled_like(work: Work, batch: Batch) -> dict[str, Row[Any]]:
    query = select(Subject.key, Subject.label, Subject.cohort).join(Standing)
    query = query.where(Subject.trial_id == work.trial.id)
    if work.sites is not None:  # `refuse_ids_of_other_sites` sees to the rest
        query = query.where(Standing.site_key.in_(work.sites))
    return {
        row.key: row
        for keys in _keys_in_parts(batch)
        for row in work.session.execute(query.where(Subject.key.in_(keys)))
    }


def _keys_in_parts(batch: Batch) -> list[list[str]]:
    """A statement can hold only so many."""
    keys = [key for subject in batch.subjects for key in keys_of(subject.id)]
    return [keys[first : first + _KEYS_AT_ONCE] for first in range(0, len(keys), _KEYS_AT_ONCE)]


def refuse_ids_of_other_sites(work: Work, batch: Batch) -> None:
    """For a caller who is limited to sites, and must not be able to try out the others' ids.

    So a dry run leaves it out, it comes after every other check, it names no row, and it is logged.
    """
    if work.sites is None:
        return
    enrolled = select(Subject.key).filter_by(trial_id=work.trial.id)
    waiting = select(Registration.key).filter_by(trial_id=work.trial.id, state=Place.WAITING)
    for some in _keys_in_parts(batch):
        is_enrolled = work.session.scalar(enrolled.where(Subject.key.in_(some)).limit(1))
        is_waiting = work.session.scalar(waiting.where(Registration.key.in_(some)).limit(1))
        if is_enrolled or is_waiting:
            raise IdInUse


class IdInUse(Denied):
    status = 409

    def __init__(self) -> None:
        super().__init__(
            "Nothing was stored. An id that you sent is already in use in this trial. Check the "
            "ids, or ask an investigator, whose dry run shows which it is",
            Permission.ENROLL,
        )
        self.details = {"cause": "an id is in use at another site"}


def _refuse_twins(batch: Batch) -> None:
    by_key = {repeat_key(subject.id): subject for subject in batch.subjects}
    pairs: dict[int, tuple[Incoming, Incoming]] = {}
    for subject in batch.subjects:
        for twin in filter(None, map(by_key.get, twin_keys(subject.id))):
            first, later = sorted((subject, twin), key=lambda one: one.row)
            pairs[later.row] = first, later
    faults = []
    for row, (first, later) in sorted(pairs.items()):
        cause = f"{later.id} is a likely repeat of {first.id} in row {first.row}"
        faults.append(Fault(cause, row, batch.id_column))
    if faults:
        raise Conflict(f"{faults[0].message}. Nothing was stored", faults)


def known_before(work: Work, source: Source, *, cohort: int) -> Known:
    """Only earlier cohorts count, so an export that is sent again gives the subjects it gave."""
    is_file = isinstance(source, Upload)
    asked = source.skip_enrolled if isinstance(source, Upload) else source.get("skip_enrolled")
    if asked is True:
        return Known(on_record(work, before=cohort), skip=True)
    return Known(on_record(work, before=cohort, latest=_LATEST) if is_file else {}, skip=False)


def renamed(batch: Batch, known: Known) -> list[Fault]:
    """Warns where a cumulative export has lost an id, and has a new one with the same values."""
    if not known.skip:
        return []
    present = {subject.id for subject in batch.skipped}
    absent = {
        (fold(record.site or ""), frozenset(record.covariates.items())): label
        for label, record in known.subjects.items()
        if label not in present
    }
    warnings = []
    for subject in batch.subjects:
        if label := absent.get((fold(subject.site or ""), frozenset(subject.values.items()))):
            doubt = (
                f"{subject.id} has all the values of the enrolled {label}, who is not listed. "
                "Check that they are two people"
            )
            warnings.append(Fault(doubt, subject.row, batch.id_column))
    return warnings


def on_record(work: Work, *, before: int, latest: int | None = None) -> dict[str, OnRecord]:
    """By id, those at the caller's sites who were enrolled before a cohort."""
    query = queries.visible_subjects(work).join(Standing).where(Subject.cohort < before)
    if latest:
        query = query.order_by(None).order_by(Subject.cohort.desc(), Subject.position.desc())
    columns = (Subject.label, Standing.site, Subject.covariates, Standing.corrections)
    rows = work.session.execute(query.with_only_columns(*columns).limit(latest))
    return {label: OnRecord(site, values | fixed) for label, site, values, fixed in rows}


def changes(work: Work, batch: Batch) -> list[Change]:
    """Where the rows that were skipped differ from the record. Nothing is corrected."""
    if not batch.skipped:
        return []
    design, known, found = work.design, on_record(work, before=work.trial.cohorts + 1), []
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
