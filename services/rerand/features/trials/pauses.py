"""Pausing and resuming enrollment. Repeating either changes nothing."""

from rerand import clock
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.trials import Pause, State
from rerand.errors import Conflict
from rerand.faults import Fault, InputError
from rerand.features.cohorts import queries
from rerand.features.trials.schemas import PauseChange
from rerand.features.waiting.cutting import plan_cut
from rerand.record.events import Action
from rerand.stats.values.checking import site_value
from rerand.text import fold

_WHOLE_TRIAL = ""
"""The site key of a pause that covers every site."""


def pause(trial_request: TrialRequest, *, change: PauseChange) -> None:
    with trial_request.write(Permission.STEER) as transaction:
        transaction.require_state("pause enrollment", State.ENROLLING)
        site = _checked_site(transaction, change)
        site_key = fold(site) if site else _WHOLE_TRIAL
        if site_key in queries.pauses(transaction):
            return
        new_pause = Pause(
            trial_id=transaction.trial.id,
            site_key=site_key,
            site=site,
            reason=change.reason,
            paused_by=transaction.actor,
            paused_at=clock.now(),
        )
        transaction.session.add(new_pause)
        transaction.record(Action.PAUSED, {"site": site, "reason": change.reason})
        plan_cut(transaction)


def resume(trial_request: TrialRequest, *, change: PauseChange) -> None:
    with trial_request.write(Permission.STEER) as transaction:
        transaction.require_state("resume enrollment", State.ENROLLING)
        site = _checked_site(transaction, change)
        site_key = fold(site) if site else _WHOLE_TRIAL
        pauses = queries.pauses(transaction)
        if site_key in pauses:
            old_pause = pauses[site_key]
            transaction.session.delete(old_pause)
            transaction.record(Action.RESUMED, {"site": old_pause.site, "reason": change.reason})
            plan_cut(transaction)
        elif site and _WHOLE_TRIAL in pauses:
            raise Conflict("The whole trial is paused. Resume that, after pausing any other sites")


def _checked_site(transaction: TrialTransaction, change: PauseChange) -> str | None:
    """The site as the design spells it, or None for the whole trial."""
    if change.site is None:
        return None
    try:
        if not transaction.design.site_column:
            raise ValueError("The design has no site_column")
        return site_value(transaction.design, change.site)
    except ValueError as cause:
        raise InputError("Nothing was changed", [Fault(str(cause), column="site")]) from None
