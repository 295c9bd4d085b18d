"""The limit on a trial's sites, for a design that does not list them."""

from collections.abc import Iterable

from sqlalchemy import select

from rerand import limits
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.subjects import Standing
from rerand.db.tables.waiting import Place, Registration
from rerand.errors import Conflict
from rerand.text import fold


def require_room_for(transaction: TrialTransaction, sites: Iterable[str | None]) -> None:
    """Only a new site is ever refused, so a trial past the limit goes on at those it has."""
    if transaction.design.known_sites is not None:
        return
    named = {site for site in sites if site}
    # The usual case, which costs one look in an index for each site.
    if all(_has_enrolled(transaction, site) for site in named):
        return
    wanted = {fold(site) for site in named}
    present = _of_waiting(transaction)
    if not wanted <= present:
        present |= _of_enrolled(transaction)
    new = wanted - present
    if new and len(present) + len(new) > limits.SITES:
        raise Conflict(
            f"Nothing was stored. A trial is limited to {limits.SITES:,} sites. This one has "
            f"{len(present):,}, and would gain {len(new):,}. Check how each site is spelled"
        )


def _has_enrolled(transaction: TrialTransaction, site: str) -> bool:
    query = select(Subject.site).filter_by(trial_id=transaction.trial.id, site=site)
    return transaction.session.scalar(query.limit(1)) is not None


def _of_waiting(transaction: TrialTransaction) -> set[str]:
    query = select(Registration.site_key).filter_by(
        trial_id=transaction.trial.id, state=Place.WAITING
    )
    return set(transaction.session.scalars(query.distinct()))


def _of_enrolled(transaction: TrialTransaction) -> set[str]:
    """Folded: where each subject was randomized, and where they are since any correction."""
    query = select(Subject.site, Standing.site).join_from(Subject, Standing)
    pairs = transaction.session.execute(
        query.where(Subject.trial_id == transaction.trial.id).distinct()
    )
    return {fold(site) for pair in pairs for site in pair if site}
