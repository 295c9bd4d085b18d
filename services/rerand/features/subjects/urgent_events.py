"""The event of an emergency or a look-up, in a form that can enter the log at once or later."""

import hmac
import secrets
from datetime import datetime, timedelta
from typing import Any, Self

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from pydantic import BaseModel
from sqlalchemy import select

from rerand import clock
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import EnteredEvent, Event, Log
from rerand.db.tables.cohorts import Assignment, Cohort, Subject
from rerand.db.tables.subjects import Emergency
from rerand.features.cohorts import queries
from rerand.record.emergencies import given_away_under
from rerand.record.events import Action, timestamp

_NONCE_BYTES = 12
_LATE_AFTER = timedelta(seconds=2)
"""An event that enters the log later than this also says when it really happened."""
_CHANGING_RIGHTS = (Action.MEMBER_CHANGED, Action.SUBJECT_CHANGED, Action.UNBLINDED)
"""The actions that can change who may see a subject's arm."""


class UrgentEvent(BaseModel):
    """An event that is not yet in the log. A deferred one is stored under these field names."""

    id: str
    """The log takes each id once, however often it is entered."""
    trial: str
    actor: str
    action: Action
    time: datetime
    log_length: int
    log_head: str
    """With `log_length`, where the log ended when the actor's rights were checked."""
    data: dict[str, Any]
    secret: dict[str, Any]
    """What a blinded reader of the log may not see."""
    subject: str | None = None
    reason: str | None = None

    @classmethod
    def of(
        cls, transaction: TrialTransaction, action: Action, *, id: str | None = None, **content: Any
    ) -> Self:
        """Make the event of what the caller does in this transaction."""
        log = transaction.session.get_one(Log, transaction.trial.name)
        return cls(
            id=id or secrets.token_hex(32),
            trial=transaction.trial.name,
            actor=transaction.actor,
            action=action,
            time=clock.now(),
            log_length=log.length,
            log_head=log.head,
            **content,
        )

    def seal(self, transaction: TrialTransaction) -> bytes:
        """Encrypt it, so that whoever can reach its file neither reads an arm nor adds an event."""
        nonce = secrets.token_bytes(_NONCE_BYTES)
        plaintext = self.model_dump_json().encode()
        return nonce + _cipher(transaction).encrypt(nonce, plaintext, None)

    @classmethod
    def unseal(cls, transaction: TrialTransaction, sealed: bytes) -> Self | None:
        """Decrypt an event. Returns None for anything that this trial did not seal."""
        nonce = sealed[:_NONCE_BYTES]
        ciphertext = sealed[_NONCE_BYTES:]
        try:
            plaintext = _cipher(transaction).decrypt(nonce, ciphertext, None)
        except (InvalidTag, ValueError):
            return None
        return cls.model_validate_json(plaintext)


def logged_arm(transaction: TrialTransaction, arm: int) -> int:
    """The number that the trial's log writes for the arm with this index."""
    return transaction.codec.encode_arm(arm, len(transaction.design.arms))


def enter(transaction: TrialTransaction, event: UrgentEvent) -> bool:
    """Add an event to the log, whose lock the caller holds. Returns whether the log has it.

    An unblinding cannot be added while a restore has lost the subject, or their arm.
    """
    if transaction.session.get(EnteredEvent, event.id):
        return True
    as_actor = TrialTransaction(
        transaction.service, transaction.session, transaction.trial, event.actor
    )
    data = dict(event.data)
    if _is_late(transaction, event):
        data["happened_at"] = timestamp(event.time)

    if event.action == Action.SUBJECT_UNBLINDED:
        subject = _subject_as_shown(transaction, event)
        if subject is None:
            return False
        details = {"reason": event.reason}
        logged = record_unblinding(
            as_actor, subject, data=data, details=details, told=event.actor, at=event.time
        )
    else:
        logged = as_actor.record(event.action, data, arm=event.secret)
    transaction.session.add(EnteredEvent(id=event.id, number=logged["number"]))
    return True


def record_unblinding(
    transaction: TrialTransaction,
    subject: Subject,
    *,
    data: dict[str, Any],
    details: dict[str, Any],
    told: str,
    at: datetime,
) -> dict[str, Any]:
    """Record that `told` learned this subject's arm, and return the log's event.

    `data` goes into the event itself, and `details` into its payload named `emergency`.
    """
    whatever_the_arm, given_the_arm = whom_it_gives_away(transaction, subject)
    arm = transaction.session.get_one(Assignment, subject.id).arm
    event = transaction.record(
        Action.SUBJECT_UNBLINDED,
        {"cohort": subject.cohort, **data},
        emergency={"id": subject.label, **details, "gives_away": whatever_the_arm},
        arm={"arm": logged_arm(transaction, arm), "gives_away": given_the_arm},
    )
    emergency = Emergency(
        trial_id=transaction.trial.id,
        number=event["number"],
        subject_id=subject.id,
        gives_away=whatever_the_arm,
        requested_by=told,
        requested_at=at,
    )
    transaction.session.add(emergency)
    return event


def whom_it_gives_away(
    transaction: TrialTransaction, subject: Subject
) -> tuple[list[str], list[str]]:
    """List the others in the cohort whose arms follow once this subject's is known.

    The first list holds whatever this subject's arm is, so anyone may see it. The second depends on
    the arm, so it is as secret as the arm.
    """
    session = transaction.session
    grouping = session.get_one(Assignment, subject.id).grouping
    group = (
        queries.subjects(transaction)
        .join(Assignment)
        .where(Subject.cohort == subject.cohort, Assignment.grouping == grouping)
    )
    rows = session.execute(group.with_only_columns(Subject.label, Assignment.arm))
    arms = {row.label: row.arm for row in rows}

    unblinded_before = group.where(Subject.id.in_(select(Emergency.subject_id)))
    known = set(session.scalars(unblinded_before.with_only_columns(Subject.label)))
    known.add(subject.label)

    # An arm may have closed since the cohort was allocated.
    cohort = session.get_one(Cohort, (transaction.trial.id, subject.cohort))
    return given_away_under(transaction.design_at(cohort.design_version), arms, known)


def _subject_as_shown(transaction: TrialTransaction, event: UrgentEvent) -> Subject | None:
    """Find the subject of an unblinding, if the database has them in the arm that was shown."""
    arm_shown = transaction.codec.decode_arm(event.secret["arm"], len(transaction.design.arms))
    query = queries.subjects(transaction).join(Assignment)
    query = query.where(Subject.label == event.subject, Assignment.arm == arm_shown)
    return transaction.session.scalar(query)


def _is_late(transaction: TrialTransaction, event: UrgentEvent) -> bool:
    """Whether its place in the log would mislead, about when it happened or who then had a role."""
    if abs(clock.now() - event.time) > _LATE_AFTER:
        return True
    session = transaction.session
    if session.get_one(Log, event.trial).head == event.log_head:
        return False

    last_seen = session.get(Event, (event.trial, event.log_length))
    if last_seen is None or last_seen.content["hash"] != event.log_head:
        return True  # The log was restored from a backup since.

    rights_changed_since = select(Event.number).where(
        Event.log == event.trial,
        Event.number > event.log_length,
        Event.action.in_(_CHANGING_RIGHTS),
    )
    return session.scalar(rights_changed_since.limit(1)) is not None


def _cipher(transaction: TrialTransaction) -> AESGCM:
    """Derive a cipher from the trial's signing key, which outlasts a change of the secret key."""
    key = hmac.digest(transaction.signing_key, b"rerand/deferred/1", "sha256")
    return AESGCM(key)
