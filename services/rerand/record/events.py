"""The vocabulary of a log: its actions, its special actors and the names of its secret payloads.

docs/record.md specifies the events. How they are written and hashed is up to the trial's codec.
"""

import hashlib
from collections.abc import Mapping
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

Json = Mapping[str, Any]
"""A parsed JSON object, such as an event's data or a payload's body."""
Event = Json
"""One entry of a log."""
Bodies = Mapping[str, Any]
"""The parsed body of each payload that a reader has, by the payload's name."""
Payloads = dict[str, tuple[str, str]]
"""An event's payloads by name. Each is its salt in hex, and the text of its body."""

GENESIS = "0" * 64
"""What the first event has in place of the hash of the event before it."""

SERVICE_ACTOR = "(service)"
UNKNOWN_ACTOR = "(unknown)"
OPERATOR_ACTOR = "(operator)"
"""Whoever ran a command on the server. No user name can hold brackets."""

SEALED_PAYLOADS = ("allocation", "arm", "reference")
"""The payloads that a blinded reader is not given."""
INTERIM_PAYLOAD = "interim"
"""Until unblinding, only a monitor is given this payload, even in an open trial."""
CONCEALED_PAYLOAD = "concealed"
"""The concealed keys of the design, in the first event. Nobody is given it before the close."""
FROM_LIST = "waiting-list"
"""The `format` in the `source` of a cohort that was cut from the waiting list."""


class Action(StrEnum):
    """What a trial's log records."""

    CREATED = "trial.created"
    MEMBER_CHANGED = "member.changed"
    MEMBER_RESET = "member.doubted"
    MEMBER_REAPPROVED = "member.vouched"
    APPROVAL_REQUESTED = "approval.requested"
    APPROVAL_GRANTED = "approval.granted"
    APPROVAL_DECLINED = "approval.declined"
    REFUSED = "access.refused"
    DISCLOSED = "arms.disclosed"
    AMENDED = "design.amended"
    PAUSED = "enrollment.paused"
    RESUMED = "enrollment.resumed"
    REGISTERED = "subject.registered"
    REGISTRATION_CORRECTED = "registration.corrected"
    REGISTRATION_REMOVED = "registration.removed"
    RECIPIENT_ADDED = "recipient.added"
    RECIPIENT_REMOVED = "recipient.removed"
    RECIPIENT_GONE = "recipient.gone"
    RECIPIENT_RESUMED = "recipient.resumed"
    SUBMITTED = "cohort.submitted"
    ALLOCATED = "cohort.allocated"
    SUBJECT_CHANGED = "subject.changed"
    SUBJECT_UNBLINDED = "subject.unblinded"
    LOOKUP_FAILED = "lookup.failed"
    CHECKPOINT_MISSING = "checkpoint.missing"
    RECOVERED = "trial.recovered"
    CLOSED = "trial.closed"
    SEALED = "reference.sealed"
    OUTCOMES_RECORDED = "outcomes.recorded"
    LOCKED = "trial.locked"
    UNBLINDED = "trial.unblinded"
    ANALYSIS_REQUESTED = "analysis.requested"
    ANALYSIS_COMPLETED = "analysis.completed"
    EXPORTED = "bundle.exported"
    JOB_FAILED = "job.failed"
    JOB_RETRIED = "job.retried"


def secret_payloads(*, blind: bool) -> set[str]:
    """The names of the payloads that only a monitor is given before the trial is unblinded."""
    if blind:
        return {INTERIM_PAYLOAD, *SEALED_PAYLOADS}
    return {INTERIM_PAYLOAD}


def bodies_of(event: Event) -> Bodies:
    return {name: payload["body"] for name, payload in event["payloads"].items()}


def timestamp(moment: datetime) -> str:
    """A moment as the log writes it: in UTC, to the microsecond."""
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
