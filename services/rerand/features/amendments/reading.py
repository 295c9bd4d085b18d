"""A trial's amendments so far, as its log records them."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from sqlalchemy import select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Event
from rerand.features.amendments import closures
from rerand.features.amendments.schemas import AmendmentView, ChangeView
from rerand.features.analyses.queries import interim_look_events
from rerand.record.events import Action
from rerand.stats.design.amending import DesignChange, check_amendment, statistic_changes

_FIRST_AMENDED_VERSION = 2
"""Version 1 is the design that the trial was created with."""


def list_amendments(trial_request: TrialRequest) -> list[AmendmentView]:
    with trial_request.read(Permission.VIEW) as transaction:
        return amendment_views(transaction)


def amendment_views(transaction: TrialTransaction) -> list[AmendmentView]:
    looks = interim_look_events(transaction)
    return [_view(transaction, event, looks) for event in _events(transaction)]


def view_of_version(transaction: TrialTransaction, version: int) -> AmendmentView:
    """Describe the amendment that made this version of the design."""
    event = _events(transaction)[version - _FIRST_AMENDED_VERSION]
    return _view(transaction, event, interim_look_events(transaction))


def change_views(changes: Iterable[DesignChange]) -> list[ChangeView]:
    return [ChangeView(**asdict(change)) for change in changes]


def _events(transaction: TrialTransaction) -> Sequence[dict[str, Any]]:
    query = select(Event.content).filter_by(log=transaction.trial.name, action=Action.AMENDED)
    return transaction.session.scalars(query.order_by(Event.number)).all()


def _view(transaction: TrialTransaction, event: dict[str, Any], looks: list[int]) -> AmendmentView:
    """`looks` has the event's number of each interim look."""
    data = event["data"]
    version = data["design_version"]
    old = transaction.design_at(version - 1)
    new = transaction.design_at(version)
    changes = check_amendment(old, new)
    changes += statistic_changes(old, new).values()
    view = AmendmentView(
        version=version,
        stored=True,
        first_cohort=data["first_cohort"],
        reason=data["reason"],
        amended_by=event["actor"],
        amended_at=event["time"],
        changes=change_views(changes),
        design=new,
    )
    earlier_looks = [look for look in looks if look < event["number"]]
    closures.describe(view, old, len(earlier_looks))
    return view
