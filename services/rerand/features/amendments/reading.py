"""A trial's amendments so far."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from sqlalchemy import select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Event
from rerand.db.tables.trials import DesignVersion
from rerand.features.amendments.schemas import AmendmentView, ChangeView
from rerand.record.events import Action
from rerand.stats.design.amending import check_amendment


def list_amendments(trial_request: TrialRequest) -> list[AmendmentView]:
    with trial_request.read(Permission.VIEW) as transaction:
        return amendment_views(transaction)


def amendment_views(transaction: TrialTransaction) -> list[AmendmentView]:
    return [amendment_view(transaction, event) for event in amendment_events(transaction)]


def amendment_events(transaction: TrialTransaction) -> Sequence[dict[str, Any]]:
    query = select(Event.content).filter_by(log=transaction.trial.name, action=Action.AMENDED)
    return transaction.session.scalars(query.order_by(Event.number)).all()


def amendment_view(transaction: TrialTransaction, event: dict[str, Any]) -> AmendmentView:
    data = event["data"]
    old, new = (
        transaction.session.get_one(
            DesignVersion, (transaction.trial.id, data["design_version"] - back)
        ).design
        for back in (1, 0)
    )
    return AmendmentView(
        version=data["design_version"],
        stored=True,
        first_cohort=data["first_cohort"],
        reason=data["reason"],
        amended_by=event["actor"],
        amended_at=event["time"],
        changes=[ChangeView(**asdict(change)) for change in check_amendment(old, new)],
        design=new,
    )
