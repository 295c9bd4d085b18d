"""Keeping a restore from giving an account back what was taken from it.

Each disabled account, removed administrator, revoked token and replaced password is noted in the
checkpoint folder, and taken away again if the database turns out to be older than the note.

A note can only take away. It holds digests of credentials that no longer work, and never of one
that does, so the folder is no way into an account.
"""

import json
import logging
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from sqlalchemy import delete, or_, select
from sqlalchemy.orm import Session

from rerand import clock, files
from rerand.core import chain
from rerand.core.checkpoint_folder import installation_folder
from rerand.db.connection import Database, after_commit
from rerand.db.tables.accounts import Invitation, SignIn, Token, User
from rerand.db.tables.audit import SERVICE_LOG, Event, Log
from rerand.record.events import SERVICE_ACTOR, sha256, timestamp

WITHDRAWN_AGAIN = "user.withdrawn-again"

log = logging.getLogger(__name__)


@dataclass
class RevocationNote:
    """One account's file in the checkpoint folder. The fields are the file's keys."""

    disabled: bool
    admin: bool
    retired: list[str]
    """The fingerprints of revoked tokens, and of passwords that were replaced or taken away."""
    event: int = 0
    event_hash: str = ""
    """The service's log ended here when the note was written. A log that lacks it is older."""


def note_after_commit(database: Database, session: Session, user: User) -> None:
    """Update the account's note once this session commits.

    Call it before changing the account, while it still has any password that it is to lose.
    """
    step = partial(_reconcile, database, user.id, former_password=user.password_hash)
    after_commit(session, f"account/{user.id}", step)


def note_earlier_revocations(database: Database) -> None:
    """Write the notes that a new folder lacks, from what the database knows."""
    with_revoked_token = select(Token.user_id).where(Token.revoked_at.is_not(None))
    query = select(User).where(or_(User.disabled, User.id.in_(with_revoked_token)))
    without_note = []
    with database.read() as session:
        for user in session.scalars(query).all():
            note = _read(_path(database, session, user))
            if note is None:
                without_note.append(user.id)

    for user_id in without_note:
        _reconcile(database, user_id)


def revoke_again(database: Database) -> list[str]:
    """Take away again what a restore gave back. Returns the names of the accounts changed."""
    restored_users = []
    with database.read() as session:
        for user in session.scalars(select(User).order_by(User.name)).all():
            note = _read(_path(database, session, user))
            if note is not None and _is_newer_than_database(session, note):
                restored_users.append(user.id)

    changed_names = []
    for user_id in restored_users:
        name = _reconcile(database, user_id)
        if name:
            changed_names.append(name)
    return changed_names


def _reconcile(database: Database, user_id: int, former_password: str | None = None) -> str | None:
    """Update an account from its note if that is newer, and then write its note afresh.

    Returns the account's name if something was taken from it.
    """
    with database.write() as session:
        chain.lock_service_log(session)  # so that notes are written in the order of the changes
        user = session.get_one(User, user_id)
        path = _path(database, session, user)
        earlier = _read(path)

        if earlier is not None and _is_newer_than_database(session, earlier):
            changed = _apply(session, user, earlier)
            # The database is older, so the note stays the authority on these two.
            disabled = earlier.disabled
            admin = earlier.admin
        else:
            changed = False
            disabled = user.disabled
            admin = user.admin

        retired = _retired_fingerprints(session, user, former_password)
        if earlier is not None:
            retired.update(earlier.retired)

        log_end = session.get_one(Log, SERVICE_LOG)
        note = RevocationNote(
            disabled=disabled,
            admin=admin,
            retired=sorted(retired),
            event=log_end.length,
            event_hash=log_end.head,
        )
        _write(path, note)
    return user.name if changed else None


def _retired_fingerprints(session: Session, user: User, former_password: str | None) -> set[str]:
    """The fingerprints of the account's revoked tokens, and of a password that it has just lost."""
    revoked = select(Token.digest).filter_by(user_id=user.id).where(Token.revoked_at.is_not(None))
    fingerprints = {_fingerprint(digest) for digest in session.scalars(revoked)}
    if former_password and former_password != user.password_hash:
        fingerprints.add(_fingerprint(former_password))
    return fingerprints


def _apply(session: Session, user: User, note: RevocationNote) -> bool:
    """Take from the account what its note says it had lost. Returns whether there was any."""
    taken: dict[str, object] = {}
    if note.disabled and not user.disabled:
        user.disabled = True
        taken["disabled"] = True
    if user.admin and not note.admin:
        user.admin = False
        taken["admin"] = False
    if user.password_hash and _fingerprint(user.password_hash) in note.retired:
        user.password_hash = None
        taken["password"] = True

    live_tokens = session.scalars(select(Token).filter_by(user_id=user.id, revoked_at=None))
    revived_tokens = [token for token in live_tokens if _fingerprint(token.digest) in note.retired]
    for token in revived_tokens:
        token.revoked_at = clock.now()
    if revived_tokens:
        taken["tokens"] = [token.name for token in revived_tokens]

    # Sign-ins and invitations are older than the change that was lost, which may have ended them.
    for table in (SignIn, Invitation):
        session.execute(delete(table).filter_by(user_id=user.id))

    # This is recorded even if nothing was taken. The next note then refers to an event that no
    # other backup has.
    chain.note(session, SERVICE_ACTOR, WITHDRAWN_AGAIN, user=user.name, **taken)
    if taken:
        fields = {"user": user.name, "taken": sorted(taken)}
        log.warning("Took away again what a restore gave an account", extra={"fields": fields})
    return bool(taken)


def _is_newer_than_database(session: Session, note: RevocationNote) -> bool:
    event = session.get(Event, (SERVICE_LOG, note.event))
    return event is None or event.content["hash"] != note.event_hash


def _path(database: Database, session: Session, user: User) -> Path:
    installation = installation_folder(database, session)
    assert installation  # the account's creation was logged
    # The time of creation is included, since a later account may take a lost one's name.
    identity = _fingerprint(f"{user.name} {timestamp(user.created_at)}")
    return installation / "accounts" / f"{identity[:32]}.json"


def _fingerprint(text: str) -> str:
    return sha256(text.encode())


def _read(path: Path) -> RevocationNote | None:
    """The note in a file, or None if that is missing or damaged."""
    try:
        fields = json.loads(files.read_text(path))
        return RevocationNote(**fields)
    except (OSError, ValueError, TypeError):
        return None


def _write(path: Path, note: RevocationNote) -> None:
    """A failure is only logged, since it must not keep anyone from revoking a token."""
    try:
        files.make_private_folder(path.parent)
        files.write_private(path, json.dumps(asdict(note)) + "\n")
    except OSError as error:
        fields = {"cause": error.strerror}
        log.error("Could not note a change to an account", extra={"fields": fields})
