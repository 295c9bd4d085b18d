"""Whether anyone could turn a blinded trial's codes into treatment."""

from collections.abc import Iterable

from sqlalchemy import select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.accounts import User
from rerand.db.tables.trials import Member, State
from rerand.roles import Role
from rerand.text import fold

_NAMED = 5
_ADVICE = "An investigator must appoint a pharmacist, or approve the return of one who was reset."


def warnings(transaction: TrialTransaction, sites: Iterable[str | None]) -> list[str]:
    """For subjects at these sites."""
    if not transaction.trial.blind:
        return []
    query = select(Member).join(User).where(Member.trial_id == transaction.trial.id)
    able = transaction.session.scalars(query.where(~User.disabled, ~Member.awaiting_reapproval))
    pharmacists = [member for member in able if Role.PHARMACIST in member.roles]
    if not pharmacists:
        return [f"Nobody can dispense: no pharmacist can look up a code. {_ADVICE}"]
    if any(member.sites is None for member in pharmacists):
        return []
    served = {fold(site) for member in pharmacists for site in member.sites or ()}
    unserved = sorted({site for site in sites if site and fold(site) not in served})
    if not unserved:
        return []
    names = ", ".join(unserved[:_NAMED])
    if len(unserved) > _NAMED:
        names += f" and {len(unserved) - _NAMED:,} more"
    return [f"Nobody can dispense at {names}: no pharmacist can look up their codes. {_ADVICE}"]


def trial_warnings(transaction: TrialTransaction) -> list[str]:
    """For the caller's sites, while the trial enrolls."""
    assert transaction.member
    if transaction.trial.state != State.ENROLLING:
        return []
    return warnings(transaction, transaction.member.sites or transaction.design.known_sites or ())
