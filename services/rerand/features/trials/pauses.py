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


def pause(trial_request: TrialRequest, *, change: PauseChange) -> None:
    with trial_request.write(Permission.STEER) as transaction:
        transaction.require_state("pause enrollment", State.ENROLLING)
        site = _site(transaction, change)
        if (key := fold(site or "")) not in queries.pauses(transaction):
            transaction.session.add(
                Pause(
                    trial_id=transaction.trial.id,
                    site_key=key,
                    site=site,
                    reason=change.reason,
                    paused_by=transaction.actor,
                    paused_at=clock.now(),
                )
            )
            transaction.record(Action.PAUSED, {"site": site, "reason": change.reason})
            plan_cut(transaction)


def resume(trial_request: TrialRequest, *, change: PauseChange) -> None:
    with trial_request.write(Permission.STEER) as transaction:
        transaction.require_state("resume enrollment", State.ENROLLING)
        site, paused = _site(transaction, change), queries.pauses(transaction)
        if found := paused.get(fold(site or "")):
            transaction.session.delete(found)
            transaction.record(Action.RESUMED, {"site": found.site, "reason": change.reason})
            plan_cut(transaction)
        elif site and "" in paused:
            raise Conflict("The whole trial is paused. Resume that, after pausing any other sites")


def _site(transaction: TrialTransaction, change: PauseChange) -> str | None:
    if change.site is None:
        return None
    try:
        if not transaction.design.site_column:
            raise ValueError("The design has no site_column")
        return site_value(transaction.design, change.site)
    except ValueError as cause:
        raise InputError("Nothing was changed", [Fault(str(cause), column="site")]) from None
