"""Who may join, in a cohort or on the waiting list.

It runs under the trial's lock, which is why concurrent requests cannot pass a ceiling. A subject
who waits holds a place, so that a cut is never refused.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from rerand.core.permissions import Permission
from rerand.core.transactions import Denied, TrialTransaction
from rerand.db.tables.waiting import Registration
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.features.cohorts.queries import count_waiting, pauses, places_taken, waiting
from rerand.features.cohorts.repeats import refuse_repeats
from rerand.features.cohorts.sites import require_room_for
from rerand.intake.batch import Batch
from rerand.intake.ids.other_spellings import keys_of
from rerand.stats.design import Design, workload
from rerand.stats.values.checking import Value
from rerand.stats.values.spellings import is_missing
from rerand.text import fold


def admit(transaction: TrialTransaction, batch: Batch) -> None:
    design, sites = transaction.design, [subject.site for subject in batch.subjects]
    if elsewhere := [s for s in batch.subjects if not transaction.is_own_site(s.site)]:
        faults = [Fault("Not your site", s.row, design.site_column) for s in elsewhere]
        message = "Nothing was stored. You may enroll subjects only at your own sites"
        raise Denied(message, Permission.ENROLL, faults)
    require_unpaused(transaction, sites)
    refuse_repeats(transaction, batch)
    _refuse_waiting(transaction, batch)
    most = min(workload.most_subjects(design), design.ceiling or workload.most_subjects(design))
    if len(sites) > (left := most - transaction.trial.enrolled - count_waiting(transaction)):
        raise Conflict(f"Nothing was stored. This trial {_full(most, left)}")
    require_places(transaction, sites)
    require_room_for(transaction, sites)
    # A file is read outside the lock, so an amendment may have come in between.
    if transaction.trial.design_version > 1 and (
        len(sites) > workload.largest_cohort(design)
        or any(any(read_as_missing(design, s.values)) for s in batch.subjects)
    ):
        raise Conflict("Nothing was stored. The design was amended just now, so send it again")


def read_as_missing(design: Design, values: Mapping[str, Value]) -> Iterator[str]:
    """The covariates whose number this version of the design takes for a missing code."""
    for covariate in design.covariates:
        if covariate.missing_codes and not covariate.levels:
            value = values[covariate.name]
            if value is not None and is_missing(value, covariate.missing_codes):
                yield covariate.name


def require_unpaused(transaction: TrialTransaction, sites: Sequence[str | None] = ()) -> None:
    keys = {"", *(fold(site) for site in sites if site)}
    for key, pause in pauses(transaction).items():
        if key in keys:
            where = f" at {pause.site}" if pause.site else ""
            raise Conflict(
                f"Nothing was stored. Enrollment{where} is paused until an investigator resumes "
                f"it. {pause.paused_by} gave the reason: {pause.reason}"
            )


def require_places(transaction: TrialTransaction, sites: Sequence[str | None]) -> None:
    wanted = Counter(fold(site or "") for site in sites)
    if ceilings := {
        s: n for s, n in (transaction.design.site_ceilings or {}).items() if fold(s) in wanted
    }:
        taken = places_taken(transaction)
        for site, most in ceilings.items():
            if wanted[fold(site)] > (left := most - taken[fold(site)]):
                raise Conflict(f"Nothing was stored. {site} {_full(most, left)}")


def _full(most: int, left: int) -> str:
    room = f"has room for only {left:,} more" if left > 0 else "has reached that ceiling"
    return f"is limited to {most:,} subjects, counting any who wait, and {room}"


def _refuse_waiting(transaction: TrialTransaction, batch: Batch) -> None:
    query = waiting(transaction).with_only_columns(Registration.key, Registration.label)
    if transaction.sites is not None:  # `refuse_ids_of_other_sites` sees to the rest
        query = query.where(Registration.site_key.in_(transaction.sites))
    listed = {row.key: row.label for row in transaction.session.execute(query)}
    faults = []
    for subject in batch.subjects if listed else ():
        if label := next(filter(None, map(listed.get, keys_of(subject.id))), None):
            spelled = "" if label == subject.id else f", as {label}"
            cause = f"{subject.id} is already on the waiting list{spelled}"
            faults.append(Fault(cause, subject.row, batch.id_column))
    if faults:
        raise Conflict(f"{faults[0].message}. Nothing was stored", faults)
