"""The limit on the number of a trial's sites, for a design that does not list them."""

from collections.abc import Iterable

from sqlalchemy import select

from rerand import limits
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.subjects import Standing
from rerand.db.tables.waiting import Place, Registration
from rerand.errors import Conflict
from rerand.text import fold


def require_within_site_limit(transaction: TrialTransaction, sites: Iterable[str | None]) -> None:
    """Refuse if these would give the trial too many sites.

    Only a new site is ever refused, so a trial that is past the limit goes on at those it has.
    """
    if transaction.design.known_sites is not None:
        return
    named = {site for site in sites if site}
    # This is the usual case, and costs one look in an index for each site.
    if all(_has_enrolled_at(transaction, site) for site in named):
        return
    wanted = {fold(site) for site in named}
    present = _sites_of_waiting(transaction)
    if not wanted.issubset(present):
        present |= _sites_of_enrolled(transaction)
    new = wanted - present
    if new and len(present) + len(new) > limits.SITES:
        raise Conflict(
            f"Nothing was stored. A trial is limited to {limits.SITES:,} sites. This one has "
            f"{len(present):,}, and would gain {len(new):,}. Check how each site is spelled"
        )


def _has_enrolled_at(transaction: TrialTransaction, site: str) -> bool:
    query = select(Subject.site).filter_by(trial_id=transaction.trial.id, site=site)
    return transaction.session.scalar(query.limit(1)) is not None


def _sites_of_waiting(transaction: TrialTransaction) -> set[str]:
    query = select(Registration.site_key).filter_by(
        trial_id=transaction.trial.id, state=Place.WAITING
    )
    return set(transaction.session.scalars(query.distinct()))


def _sites_of_enrolled(transaction: TrialTransaction) -> set[str]:
    """Read the folded sites where subjects were randomized, and those they were corrected to."""
    query = (
        select(Subject.site, Standing.site)
        .join_from(Subject, Standing)
        .where(Subject.trial_id == transaction.trial.id)
        .distinct()
    )
    sites = set()
    for at_randomization, current in transaction.session.execute(query):
        sites.add(at_randomization)
        sites.add(current)
    return {fold(site) for site in sites if site}
