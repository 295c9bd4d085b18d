"""Who may be enrolled in a cohort, or put on the waiting list.

These checks run under the trial's lock, so concurrent requests cannot pass a ceiling. A waiting
subject counts towards each ceiling, so a cut of the waiting list is never refused.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from rerand.core.permissions import Permission
from rerand.core.transactions import Denied, TrialTransaction
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.features.cohorts import queries, repeats
from rerand.features.cohorts.sites import require_within_site_limit
from rerand.intake.batch import Batch
from rerand.stats.design import Design, workload
from rerand.stats.values.checking import Value
from rerand.stats.values.spellings import is_missing
from rerand.text import fold


def admit(transaction: TrialTransaction, batch: Batch) -> None:
    """Refuse the batch unless all of its subjects may join the trial."""
    sites = [subject.site for subject in batch.subjects]
    _require_own_sites(transaction, batch)
    require_unpaused(transaction, sites)
    repeats.refuse_repeats(transaction, batch)
    repeats.refuse_already_waiting(transaction, batch)
    _require_within_ceiling(transaction, len(batch.subjects))
    require_within_site_ceilings(transaction, sites)
    require_within_site_limit(transaction, sites)
    _require_fit_to_amended_design(transaction, batch)


def require_unpaused(transaction: TrialTransaction, sites: Sequence[str | None] = ()) -> None:
    """Refuse if enrollment is paused in the whole trial, or at any of these sites."""
    site_keys = {fold(site) for site in sites if site}
    for site_key, pause in queries.pauses(transaction).items():
        if site_key == queries.ALL_SITES or site_key in site_keys:
            where = f" at {pause.site}" if pause.site else ""
            raise Conflict(
                f"Nothing was stored. Enrollment{where} is paused until an investigator resumes "
                f"it. {pause.paused_by} gave the reason: {pause.reason}"
            )


def require_within_site_ceilings(
    transaction: TrialTransaction, sites: Sequence[str | None]
) -> None:
    """Refuse if a site would pass its ceiling. `sites` has one item for each new subject."""
    wanted = Counter(fold(site or "") for site in sites)
    all_ceilings = transaction.design.site_ceilings or {}
    ceilings = {site: ceiling for site, ceiling in all_ceilings.items() if fold(site) in wanted}
    if not ceilings:
        return
    taken = queries.places_taken(transaction)
    for site, ceiling in ceilings.items():
        places_left = ceiling - taken[fold(site)]
        if wanted[fold(site)] > places_left:
            raise _over_ceiling(site, ceiling, places_left)


def covariates_with_missing_code(design: Design, values: Mapping[str, Value]) -> Iterator[str]:
    """Name each numeric covariate whose value is a missing code in this version of the design."""
    for covariate in design.covariates:
        if covariate.missing_codes and not covariate.levels:
            value = values[covariate.name]
            if value is not None and is_missing(value, covariate.missing_codes):
                yield covariate.name


def _require_own_sites(transaction: TrialTransaction, batch: Batch) -> None:
    faults = [
        Fault("Not your site", subject.row, transaction.design.site_column)
        for subject in batch.subjects
        if not transaction.is_own_site(subject.site)
    ]
    if faults:
        message = "Nothing was stored. You may enroll subjects only at your own sites"
        raise Denied(message, Permission.ENROLL, faults)


def _require_within_ceiling(transaction: TrialTransaction, new_subjects: int) -> None:
    design = transaction.design
    ceiling = workload.most_subjects(design)
    if design.ceiling:
        ceiling = min(ceiling, design.ceiling)
    places_left = ceiling - transaction.trial.enrolled - queries.count_waiting(transaction)
    if new_subjects > places_left:
        raise _over_ceiling("This trial", ceiling, places_left)


def _over_ceiling(trial_or_site: str, ceiling: int, places_left: int) -> Conflict:
    room = "has reached that ceiling"
    if places_left > 0:
        room = f"has room for only {places_left:,} more"
    return Conflict(
        f"Nothing was stored. {trial_or_site} is limited to {ceiling:,} subjects, counting any "
        f"who wait, and {room}"
    )


def _require_fit_to_amended_design(transaction: TrialTransaction, batch: Batch) -> None:
    """A file is read without the lock, so the design may have been amended since it was read."""
    if transaction.trial.design_version == 1:
        return
    design = transaction.design
    refusal = Conflict("Nothing was stored. The design was amended just now, so send it again")
    if len(batch.subjects) > workload.largest_cohort(design):
        raise refusal
    for subject in batch.subjects:
        if any(covariates_with_missing_code(design, subject.values)):
            raise refusal
