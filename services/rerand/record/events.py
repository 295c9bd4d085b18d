"""The events of a hash-chained log. docs/record.md specifies them.

An event's hash covers only commitments to its payloads, so that the chain still verifies for a
reader who may not see them.
"""

import hashlib
from collections.abc import Mapping
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

from rerand.record import canonical

FORMAT = 1
GENESIS = "0" * 64
SERVICE_ACTOR = "(service)"
UNKNOWN_ACTOR = "(unknown)"
OPERATOR_ACTOR = "(operator)"
"""Whoever ran a command on the server. No user name can hold brackets."""

SEALED_PAYLOADS = ("allocation", "arm", "reference")
"""Those that a blinded reader is not given."""
INTERIM_PAYLOAD = "interim"
"""Until unblinding, only a monitor is given it, even in an open trial."""
FROM_LIST = "waiting-list"
"""The `format` in the `source` of a cohort that was cut from the waiting list."""


class Action(StrEnum):
    """What a trial's log records."""

    CREATED = "trial.created"
    MEMBER_CHANGED = "member.changed"
    MEMBER_DOUBTED = "member.doubted"
    MEMBER_VOUCHED = "member.vouched"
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


def timestamp(moment: datetime) -> str:
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def commitment(salt: str, body: str) -> str:
    """Of a payload, from its salt in hex and its body as canonical JSON."""
    return sha256(bytes.fromhex(salt) + body.encode())


def event_hash(event: Mapping[str, Any]) -> str:
    chained = {key: value for key, value in event.items() if key not in ("hash", "payloads")}
    return sha256(canonical.dumps(chained).encode())


def payloads_text(payloads: Mapping[str, tuple[str, str]]) -> str:
    """Salts and canonical bodies as one JSON object, without parsing what may be large."""
    entries = [
        f'"{name}":{{"body":{body},"salt":"{salt}"}}'
        for name, (salt, body) in sorted(payloads.items())
    ]
    return "{" + ",".join(entries) + "}"


def line(event: Mapping[str, Any], payloads: Mapping[str, tuple[str, str]]) -> str:
    """One line of events.jsonl: the event in canonical form, then its payloads."""
    return f'{canonical.dumps(event)[:-1]},"payloads":{payloads_text(payloads)}}}\n'
