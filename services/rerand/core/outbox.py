"""Queueing the notices that tell recipients of an event. `features.notices` sends them.

A notice is written in the transaction of its event, so none goes out before that commits.
"""

import secrets
from collections.abc import Callable, Mapping
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from rerand.db.tables.notices import OutgoingNotice, Recipient
from rerand.db.tables.trials import DesignVersion, Trial
from rerand.record.events import Action

Signer = Callable[[Mapping[str, Any]], dict[str, Any]]
"""It takes an event, and returns its signed checkpoint."""

TEST = "notice.test"
"""The type of a notice that only tests a recipient."""
_ANNOUNCED_KEYS: dict[str, tuple[str, ...]] = {
    Action.ALLOCATED: ("cohort", "design_version"),
    Action.JOB_FAILED: ("kind", "number"),
    Action.SUBJECT_UNBLINDED: ("cohort",),
}
"""The only keys of an event's data that are sent. No payload is, and no text that a user wrote."""


def announce(session: Session, trial: Trial, event: Mapping[str, Any], sign: Signer) -> None:
    """Queue a notice of this event for each recipient who has asked for its kind."""
    action = event["action"]
    if action not in _ANNOUNCED_KEYS:
        return
    query = select(Recipient).filter_by(trial_id=trial.id, active=True).order_by(Recipient.number)
    for recipient in session.scalars(query).all():
        if action in recipient.events:
            data = _notice_data(event, sign)
            post(session, trial, recipient, action, event["time"], data)


def post(
    session: Session,
    trial: Trial,
    recipient: Recipient,
    kind: str,
    time: str,
    data: Mapping[str, Any],
) -> None:
    """Queue one notice, which is due at once."""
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


def _notice_data(event: Mapping[str, Any], sign: Signer) -> dict[str, Any]:
    action = event["action"]
    data = {key: event["data"][key] for key in _ANNOUNCED_KEYS[action]}
    data["event"] = event["number"]
    data["actor"] = event["actor"]
    if action == Action.ALLOCATED:
        # A recipient keeps the receipt away from the server, where no restore can lose it.
        data["receipt"] = sign(event)
    return data
