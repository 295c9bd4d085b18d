"""Pausing and resuming enrollment. Repeating either changes nothing."""

from rerand import clock
from rerand.cohorts import admission
from rerand.errors import Conflict
from rerand.faults import Fault, InputError
from rerand.formats.events import Action
from rerand.stats.values import site_value
from rerand.text import fold
from rerand.trials.access import Call, Work
from rerand.trials.models import Pause, State
from rerand.trials.permissions import Permission
from rerand.trials.schemas import PauseChange
from rerand.waiting.cutting import plan_cut


def pause(call: Call, *, change: PauseChange) -> None:
    with call.write(Permission.STEER) as work:
        work.require_state("pause enrollment", State.ENROLLING)
        site = _site(work, change)
        if (key := fold(site or "")) not in admission.pauses(work):
            work.session.add(
                Pause(
                    trial_id=work.trial.id,
                    site_key=key,
                    site=site,
                    reason=change.reason,
                    paused_by=work.actor,
                    paused_at=clock.now(),
                )
            )
            work.record(Action.PAUSED, {"site": site, "reason": change.reason})
            plan_cut(work)


def resume(call: Call, *, change: PauseChange) -> None:
    with call.write(Permission.STEER) as work:
        work.require_state("resume enrollment", State.ENROLLING)
        site, paused = _site(work, change), admission.pauses(work)
        if found := paused.get(fold(site or "")):
            work.session.delete(found)
            work.record(Action.RESUMED, {"site": found.site, "reason": change.reason})
            plan_cut(work)
        elif site and "" in paused:
            raise Conflict("The whole trial is paused. Resume that, after pausing any other sites")


def _site(work: Work, change: PauseChange) -> str | None:
    if change.site is None:
        return None
    try:
        if not work.design.site_column:
            raise ValueError("The design has no site_column")
        return site_value(work.design, change.site)
    except ValueError as cause:
        raise InputError("Nothing was changed", [Fault(str(cause), column="site")]) from None
