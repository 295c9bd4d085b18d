"""Notices are written in the transaction of their event, so none goes out before it commits."""

import secrets
from collections.abc import Callable, Mapping
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from rerand.db.tables.notices import OutgoingNotice, Recipient
from rerand.db.tables.trials import DesignVersion, Trial
from rerand.record.events import Action

Signer = Callable[[Mapping[str, Any]], dict[str, Any]]
"""From an event to its signed checkpoint."""

TEST = "notice.test"
_TOLD: dict[str, tuple[str, ...]] = {
    Action.ALLOCATED: ("cohort", "design_version"),
    Action.JOB_FAILED: ("kind", "number"),
    Action.SUBJECT_UNBLINDED: ("cohort",),
}
"""All that leaves of an event's data. No payload does, and no text that a user wrote."""


def announce(session: Session, trial: Trial, event: Mapping[str, Any], sign: Signer) -> None:
    if (action := event["action"]) not in _TOLD:
        return
    query = select(Recipient).filter_by(trial_id=trial.id, active=True)
    for recipient in session.scalars(query.order_by(Recipient.number)).all():
        if action in recipient.events:
            data = {key: event["data"][key] for key in _TOLD[action]}
            data |= {"event": event["number"], "actor": event["actor"]}
            if action == Action.ALLOCATED:  # kept away from the server, it outlives a restore
                data["receipt"] = sign(event)
            post(session, trial, recipient, action, event["time"], data)


def post(
    session: Session,
    trial: Trial,
    recipient: Recipient,
    kind: str,
    time: str,
    data: Mapping[str, Any],
) -> None:
    design = session.get_one(DesignVersion, (trial.id, trial.design_version)).design
    about = {"trial": trial.name, "practice": design.practice}
    notice = OutgoingNotice(
        trial_id=trial.id,
        recipient=recipient.number,
        message_id=f"msg_{secrets.token_hex(16)}",
        content={"type": kind, "timestamp": time, "data": {**about, **data}},
        status="pending",
        attempts=0,
        emergency=kind == Action.SUBJECT_UNBLINDED,
    )
    notice.plan()
    session.add(notice)
