"""What was taken from an account is noted in the checkpoint folder, so no restore gives it back.

The note can only take away. It holds digests of credentials that no longer work, and never one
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
class Note:
    disabled: bool
    admin: bool
    retired: list[str]
    """The fingerprints of revoked tokens, and of passwords that were replaced or taken away."""
    event: int = 0
    event_hash: str = ""
    """The service's log ended here when the note was written. A log that lacks it is older."""


def note_after_commit(database: Database, session: Session, user: User) -> None:
    """Call it before changing the account, while it still has any password that it is to lose."""
    step = partial(_note, database, user.id, user.password_hash)
    after_commit(session, f"account/{user.id}", step)


def note_earlier_revocations(database: Database) -> None:
    """For a folder that is new: the database knows what was taken before the folder was there."""
    with database.read() as session:
        revoked = select(Token.user_id).where(Token.revoked_at.is_not(None))
        users = session.scalars(select(User).where(or_(User.disabled, User.id.in_(revoked)))).all()
        unnoted = [user.id for user in users if _read(_path(database, session, user)) is None]
    for user_id in unnoted:
        _note(database, user_id, None)


def revoke_again(database: Database) -> list[str]:
    """Take away again what a restore gave back. Returns the names of the accounts changed."""
    with database.read() as session:
        behind = [
            user.id
            for user in session.scalars(select(User).order_by(User.name)).all()
            if _is_behind(session, _read(_path(database, session, user)))
        ]
    names = [_note(database, user_id, None) for user_id in behind]
    return [name for name in names if name]


def _note(database: Database, user_id: int, former_password: str | None) -> str | None:
    """Bring the account and its note up to each other. Returns its name if the account changed."""
    with database.write() as session:
        chain.lock_service_log(session)  # so that notes are written in the order of the changes
        user = session.get_one(User, user_id)
        path = _path(database, session, user)
        earlier = _read(path)
        if earlier and _is_behind(session, earlier):
            changed = _apply(session, user, earlier)
            # The database is older, so the note stays the authority on these two.
            note = Note(earlier.disabled, earlier.admin, earlier.retired)
        else:
            changed = False
            note = Note(user.disabled, user.admin, earlier.retired if earlier else [])
        revoked = (
            select(Token.digest).filter_by(user_id=user.id).where(Token.revoked_at.is_not(None))
        )
        retired = list(session.scalars(revoked))
        if former_password and former_password != user.password_hash:
            retired.append(former_password)
        note.retired = sorted({*note.retired, *map(_fingerprint, retired)})
        end = session.get_one(Log, SERVICE_LOG)
        note.event = end.length
        note.event_hash = end.head
        _write(path, note)
    return user.name if changed else None


def _apply(session: Session, user: User, note: Note) -> bool:
    taken: dict[str, object] = {}
    if note.disabled and not user.disabled:
        user.disabled = taken["disabled"] = True
    if user.admin and not note.admin:
        user.admin = taken["admin"] = False
    if user.password_hash and _fingerprint(user.password_hash) in note.retired:
        user.password_hash = None
        taken["password"] = True
    unrevoked = session.scalars(select(Token).filter_by(user_id=user.id, revoked_at=None))
    revived = [token for token in unrevoked if _fingerprint(token.digest) in note.retired]
    for token in revived:
        token.revoked_at = clock.now()
    if revived:
        taken["tokens"] = [token.name for token in revived]
    # These are older than the change that was lost, which may well have ended them.
    for model in (SignIn, Invitation):
        session.execute(delete(model).filter_by(user_id=user.id))
    # Even if that was all. The note then rests on this event, which no other backup has.
    chain.note(session, SERVICE_ACTOR, WITHDRAWN_AGAIN, user=user.name, **taken)
    if taken:
        fields = {"user": user.name, "taken": sorted(taken)}
        log.warning("Took away again what a restore gave an account", extra={"fields": fields})
    return bool(taken)


def _is_behind(session: Session, note: Note | None) -> bool:
    if note is None:
        return False
    event = session.get(Event, (SERVICE_LOG, note.event))
    return event is None or event.content["hash"] != note.event_hash


def _path(database: Database, session: Session, user: User) -> Path:
    """With the time of its creation, since a later account may have a lost one's name."""
    installation = installation_folder(database, session)
    assert installation  # the account's creation was logged
    identity = _fingerprint(f"{user.name} {timestamp(user.created_at)}")
    return installation / "accounts" / f"{identity[:32]}.json"


def _fingerprint(text: str) -> str:
    return sha256(text.encode())


def _read(path: Path) -> Note | None:
    try:
        return Note(**json.loads(files.read_text(path)))
    except (OSError, ValueError, TypeError):
        return None


def _write(path: Path, note: Note) -> None:
    """A folder that fails must not keep anyone from revoking a token. Readiness reports it."""
    try:
        files.make_private_folder(path.parent)
        files.write_private(path, json.dumps(asdict(note)) + "\n")
    except OSError as error:
        fields = {"cause": error.strerror}
        log.error("Could not note a change to an account", extra={"fields": fields})
