"""The warning that no pharmacist could turn a blinded trial's codes into treatment."""

from collections.abc import Iterable

from sqlalchemy import select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.accounts import User
from rerand.db.tables.trials import Member, State
from rerand.roles import Role
from rerand.text import fold

_SITES_NAMED = 5
_ADVICE = "An investigator must appoint a pharmacist, or approve the return of one who was reset."


def warnings(transaction: TrialTransaction, sites: Iterable[str | None]) -> list[str]:
    """Warn if nobody can dispense to subjects at these sites."""
    if not transaction.trial.blind:
        return []
    pharmacists = _active_pharmacists(transaction)
    if not pharmacists:
        return [f"Nobody can dispense: no pharmacist can look up a code. {_ADVICE}"]

    served: set[str] = set()
    for pharmacist in pharmacists:
        if pharmacist.sites is None:  # This one serves every site.
            return []
        served.update(fold(site) for site in pharmacist.sites)
    unserved = sorted({site for site in sites if site and fold(site) not in served})
    if not unserved:
        return []

    names = ", ".join(unserved[:_SITES_NAMED])
    if len(unserved) > _SITES_NAMED:
        names += f" and {len(unserved) - _SITES_NAMED:,} more"
    return [f"Nobody can dispense at {names}: no pharmacist can look up their codes. {_ADVICE}"]


def trial_warnings(transaction: TrialTransaction) -> list[str]:
    """Warn about all of the caller's sites, while the trial enrolls."""
    assert transaction.member
    if transaction.trial.state != State.ENROLLING:
        return []
    sites = transaction.member.sites or transaction.design.known_sites or ()
    return warnings(transaction, sites)


def _active_pharmacists(transaction: TrialTransaction) -> list[Member]:
    query = (
        select(Member)
        .join(User)
        .where(Member.trial_id == transaction.trial.id)
        .where(~User.disabled, ~Member.awaiting_reapproval)
    )
    members = transaction.session.scalars(query)
    return [member for member in members if Role.PHARMACIST in member.roles]
