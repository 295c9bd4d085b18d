"""The log's record of an emergency or a look-up, in a form that can be entered now or later."""

import hmac
import secrets
from datetime import datetime, timedelta
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from pydantic import BaseModel
from sqlalchemy import select

from rerand import clock
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import EnteredEvent, Event, Log
from rerand.db.tables.cohorts import Assignment, Subject
from rerand.db.tables.subjects import Emergency
from rerand.features.cohorts import queries
from rerand.record.emergencies import given_away
from rerand.record.events import Action, timestamp

_NONCE_BYTES = 12
_PROMPT = timedelta(seconds=2)
"""An entry within this time needs no time of its own beside the event's."""
_CHANGING_RIGHTS = (Action.MEMBER_CHANGED, Action.SUBJECT_CHANGED, Action.UNBLINDED)


class Entry(BaseModel):
    id: str
    trial: str
    actor: str
    action: Action
    time: datetime
    log_length: int
    log_head: str
    """Where the log ended when the actor's rights were checked."""
    data: dict[str, Any]
    secret: dict[str, Any]
    """What a blinded reader of the log may not see."""
    subject: str | None = None
    reason: str | None = None

    @classmethod
    def of(
        cls, transaction: TrialTransaction, action: Action, *, id: str | None = None, **content: Any
    ) -> "Entry":
        end = transaction.session.get_one(Log, transaction.trial.name)
        return cls(
            id=id or secrets.token_hex(32),
            trial=transaction.trial.name,
            actor=transaction.actor,
            action=action,
            time=clock.now(),
            log_length=end.length,
            log_head=end.head,
            **content,
        )

    def seal(self, transaction: TrialTransaction) -> bytes:
        """So that whoever can reach the folder neither reads an arm nor adds an event."""
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return nonce + _cipher(transaction).encrypt(nonce, self.model_dump_json().encode(), None)

    @classmethod
    def unseal(cls, transaction: TrialTransaction, sealed: bytes) -> "Entry | None":
        try:
            text = _cipher(transaction).decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], None)
        except (InvalidTag, ValueError):
            return None
        return cls.model_validate_json(text)


def enter(transaction: TrialTransaction, entry: Entry) -> bool:
    """Add it to the log, whose lock the caller holds. Returns whether the log now has it.

    It cannot go in while a restore has lost the subject, or their arm.
    """
    if transaction.session.get(EnteredEvent, entry.id):
        return True
    as_actor = TrialTransaction(
        transaction.service, transaction.session, transaction.trial, entry.actor
    )
    data = dict(entry.data)
    if _is_late(transaction, entry):
        data["happened_at"] = timestamp(entry.time)
    if entry.action == Action.SUBJECT_UNBLINDED:
        query = queries.subjects(transaction).join(Assignment).where(Subject.label == entry.subject)
        arm_shown = transaction.codec.decode_arm(entry.secret["arm"])
        subject = transaction.session.scalar(query.where(Assignment.arm == arm_shown))
        if subject is None:
            return False
        said = {"reason": entry.reason}
        event = record_unblinding(as_actor, subject, data, said, told=entry.actor, at=entry.time)
    else:
        event = as_actor.record(entry.action, data, arm=entry.secret)
    transaction.session.add(EnteredEvent(id=entry.id, number=event["number"]))
    return True


def record_unblinding(
    transaction: TrialTransaction,
    subject: Subject,
    data: dict[str, Any],
    said: dict[str, Any],
    *,
    told: str,
    at: datetime,
) -> dict[str, Any]:
    """Record that `told` learned this subject's arm. `said` goes into the event's payload."""
    certain, deducible = whom_it_gives_away(transaction, subject)
    arm = transaction.session.get_one(Assignment, subject.id).arm
    event = transaction.record(
        Action.SUBJECT_UNBLINDED,
        {"cohort": subject.cohort, **data},
        emergency={"id": subject.label, **said, "gives_away": certain},
        arm={
            "arm": transaction.codec.encode_arm(arm),
            "gives_away": deducible,
        },
    )
    transaction.session.add(
        Emergency(
            trial_id=transaction.trial.id,
            number=event["number"],
            subject_id=subject.id,
            gives_away=certain,
            requested_by=told,
            requested_at=at,
        )
    )
    return event


def whom_it_gives_away(
    transaction: TrialTransaction, subject: Subject
) -> tuple[list[str], list[str]]:
    """The cohort-mates whose arms follow whatever this one is, and those that follow from it."""
    grouping = transaction.session.get_one(Assignment, subject.id).grouping
    mates = queries.subjects(transaction).where(Subject.cohort == subject.cohort)
    mates = mates.join(Assignment).where(Assignment.grouping == grouping)
    found = transaction.session.execute(mates.with_only_columns(Subject.label, Assignment.arm))
    arms = {label: arm for label, arm in found}  # noqa: C416
    earlier = mates.where(Subject.id.in_(select(Emergency.subject_id)))
    known = {subject.label, *transaction.session.scalars(earlier.with_only_columns(Subject.label))}
    return given_away(arms, known, transaction.design.share)


def _is_late(transaction: TrialTransaction, entry: Entry) -> bool:
    """Whether its place in the log would mislead, about when it happened or who then had a role."""
    if abs(clock.now() - entry.time) > _PROMPT:
        return True
    if transaction.session.get_one(Log, entry.trial).head == entry.log_head:
        return False
    seen = transaction.session.get(Event, (entry.trial, entry.log_length))
    if seen is None or seen.content["hash"] != entry.log_head:
        return True
    since = select(Event.number).where(Event.log == entry.trial, Event.number > entry.log_length)
    changes = since.where(Event.action.in_(_CHANGING_RIGHTS))
    return transaction.session.scalar(changes.limit(1)) is not None


def _cipher(transaction: TrialTransaction) -> AESGCM:
    """From the trial's signing key, which stays the same when the operator's key is changed."""
    return AESGCM(hmac.digest(transaction.signing_key, b"rerand/deferred/1", "sha256"))
