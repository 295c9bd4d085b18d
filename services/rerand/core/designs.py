"""Storing and reading a trial's design. This is the one place that decides who sees all of it.

A stored design lacks its concealed keys. Their values are only in a payload of the trial's first
event, which nobody is given while the trial enrolls. So a page, an export or a check that starts
from `shown_design` cannot give them away, whatever it does.
"""

from typing import Any

from sqlalchemy.orm import Session

from rerand.core import chain
from rerand.db.base import COLUMN_CODEC
from rerand.db.tables.audit import Payload
from rerand.db.tables.trials import DesignVersion, State, Trial
from rerand.faults import validated
from rerand.record.events import CONCEALED_PAYLOAD
from rerand.stats.design import Design, concealed

_FIRST_EVENT = 1


def store_design(session: Session, trial: Trial, design: Design) -> dict[str, Any]:
    """Store this as the version that is in force. Returns its JSON, as the log is to hold it."""
    content = concealed.without_concealed(design).as_json()
    text = COLUMN_CODEC.dumps(content)
    session.add(DesignVersion(trial_id=trial.id, version=trial.design_version, content=text))
    return content


def payloads_at_creation(design: Design) -> dict[str, Any]:
    """The first event's payloads. Even a default has one, so that the log does not show its use."""
    if not concealed.concealed_keys(design):
        return {}
    return {CONCEALED_PAYLOAD: concealed.concealed_values(design)}


def keys_still_concealed(trial: Trial, design: Design) -> list[str]:
    """The keys of the trial's design that nobody may see at this moment.

    No role is excepted, since an investigator can give any role to a second account.
    """
    if trial.state != State.ENROLLING:
        return []
    return concealed.concealed_keys(design)


def shown_design(session: Session, trial: Trial, version: int) -> Design:
    """A version of the design, as any member may see it at this moment."""
    stored = session.get_one(DesignVersion, (trial.id, version)).design
    if keys_still_concealed(trial, stored):
        return stored
    return _completed(session, trial, stored)


def design_for_allocation(session: Session, trial_id: int, version: int) -> Design:
    """A version of the design with its concealed keys. No answer may be made from it."""
    stored = session.get_one(DesignVersion, (trial_id, version)).design
    if not concealed.concealed_keys(stored):
        return stored
    return _completed(session, session.get_one(Trial, trial_id), stored)


def comparable_design(session: Session, trial: Trial, sent: Design) -> Design:
    """A design that a member has sent, ready to be compared with `shown_design`.

    While the keys are concealed, any values for them are dropped unread, so that no comparison can
    test a guess. Afterwards, those that it leaves out are filled in.
    """
    current = shown_design(session, trial, trial.design_version)
    if keys_still_concealed(trial, current):
        return concealed.without_concealed(sent)
    has_same_method = sent.balance.method == current.balance.method
    if has_same_method and not concealed.keys_given(sent):
        return _with_values(sent, concealed.concealed_values(current))
    return sent


def _completed(session: Session, trial: Trial, stored: Design) -> Design:
    if not concealed.concealed_keys(stored):
        return stored
    payload = session.get_one(Payload, (trial.name, _FIRST_EVENT, CONCEALED_PAYLOAD))
    codec = chain.codec_of(session, trial.name)
    return _with_values(stored, codec.loads(payload.body))


def _with_values(design: Design, values: concealed.ConcealedValues) -> Design:
    if not values["balance"]:
        return design
    content = concealed.with_concealed(design.as_json(), values)
    return validated(Design, content, "The design does not suit the trial's concealed keys")
