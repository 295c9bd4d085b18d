"""A transaction on one trial: who is acting, what they may do, and how events are recorded."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from rerand.core import chain, outbox
from rerand.core.checkpoint_folder import TrialFolder
from rerand.core.permissions import Permission, obstacle
from rerand.core.service import Service
from rerand.db import lineage
from rerand.db.connection import after_commit
from rerand.db.tables.recovery import LossStatus, MissingCheckpoint
from rerand.db.tables.trials import DesignVersion, Member, State, Trial
from rerand.errors import Conflict, Forbidden, SetupError
from rerand.faults import Fault
from rerand.record import checkpoints
from rerand.record.events import SERVICE_ACTOR, Action
from rerand.record.formats import Codec
from rerand.stats.design import Design
from rerand.text import fold

RESTORED = (
    "The database was restored from a backup, so later cohorts may be lost. An investigator must "
    "enter them again with their receipts, or record that none were lost: see `rerand recover`"
)


RESTORED_LATE = (
    "The database was restored from a backup, so later outcomes and corrections may be lost. Enter "
    "them again. An investigator must then record that nothing is missing: `rerand recover finish`"
)


_NEXT_STEP = {
    State.ENROLLING: "It is still enrolling. Close enrollment, load the outcomes, lock, unblind",
    State.CLOSED: "It is closed to enrollment. Next: load the outcomes, lock them, then unblind",
    State.LOCKED: "Its outcomes are locked. Next: unblind it, then analyse",
    State.UNBLINDED: "It is unblinded and can no longer change. Next: analyse or export it",
}


@dataclass
class TrialTransaction:
    """A transaction on one trial. Without a member, it is the service's own."""

    service: Service
    session: Session
    trial: Trial
    actor: str = SERVICE_ACTOR
    member: Member | None = None
    has_queued_job: bool = False
    disclosures: list[dict[str, Any]] = field(default_factory=list)

    @cached_property
    def design(self) -> Design:
        key = (self.trial.id, self.trial.design_version)
        return self.session.get_one(DesignVersion, key).design

    @cached_property
    def codec(self) -> Codec:
        """The codec of the format in which this trial was created."""
        return chain.codec_of(self.session, self.trial.name)

    @cached_property
    def sites(self) -> set[str] | None:
        """The caller's, folded. None for all."""
        listed = self.member and self.member.sites
        return {fold(site) for site in listed} if listed else None

    @cached_property
    def folder(self) -> TrialFolder:
        return TrialFolder.of(self.service.database, self.session, self.trial)

    @cached_property
    def signing_key(self) -> bytes:
        return self.service.vault.get(self.session, self.trial.key_name)

    @property
    def awaiting_recovery(self) -> bool:
        """Whether the database was restored, and nobody has yet said what that lost."""
        if self.trial.state == State.UNBLINDED:
            return False
        if self.trial.lineage != lineage.current(self.session):
            return True
        return self._has_missing_checkpoint(MissingCheckpoint.status == LossStatus.OPEN)

    @property
    def needs_second_member(self) -> bool:
        """There are arms to give away, so no one person may decide who sees them.

        The arms of a cohort that a restore lost count too, since it can be entered again.
        """
        if not self.trial.blind:
            return False
        is_receipt = MissingCheckpoint.cohort.is_not(None)
        return self.trial.cohorts > 0 or self._has_missing_checkpoint(is_receipt)

    @property
    def restore_advice(self) -> str:
        return RESTORED if self.trial.state == State.ENROLLING else RESTORED_LATE

    @property
    def sees_interim(self) -> bool:
        return self.trial.state == State.UNBLINDED or self.may(Permission.LOOK)

    def seed(self) -> bytes:
        return self.service.vault.get(self.session, self.trial.seed_name)

    def sign(self, event: Mapping[str, Any]) -> dict[str, Any]:
        return checkpoints.sign(self.signing_key, event)

    def may(self, permission: Permission) -> bool:
        return self._obstacle(permission) is None

    def require(self, permission: Permission) -> None:
        if cause := self._obstacle(permission):
            raise Denied(cause, permission)

    def is_own_site(self, site: str | None) -> bool:
        return self.sites is None or fold(site or "") in self.sites

    def require_site(self, site: str | None, permission: Permission) -> None:
        if not self.is_own_site(site):
            raise Denied(f"You may {permission.value} only at your own sites", permission)

    def require_state(self, doing: str, *states: State) -> None:
        if self.trial.state not in states:
            raise Conflict(f"You cannot {doing} now. {_NEXT_STEP[State(self.trial.state)]}")

    def require_reconciled(self, doing: str) -> None:
        if self.awaiting_recovery:
            raise Conflict(f"You cannot {doing} now. {self.restore_advice}")

    def disclose(self, what: str, **which: Any) -> None:
        """Say that the answer shows what blinded roles may not see. It is recorded first."""
        if self.trial.blind:
            self.disclosures.append({"what": what, **which})

    def record(self, action: Action, data: Mapping[str, Any], **payloads: Any) -> dict[str, Any]:
        name, actor = self.trial.name, self.actor
        event = chain.append(
            self.session, name, actor=actor, action=action, data=data, payloads=payloads
        )
        outbox.announce(self.session, self.trial, event, self.sign)
        # A process that has not restarted since the key was changed must still answer emergencies.
        with suppress(SetupError):
            checkpoint = self.sign(event)
            # Of one transaction's events, the folder needs the last and any receipt.
            step = f"{'receipt' if 'cohort' in checkpoint else 'checkpoint'}/{name}"
            is_urgent = self.service.database is self.service.database.reserved
            keep = self.folder.keep_promptly if is_urgent else self.folder.keep
            after_commit(self.session, step, partial(keep, checkpoint))
        return event

    def _has_missing_checkpoint(self, condition: ColumnElement[bool]) -> bool:
        query = select(MissingCheckpoint.head).filter_by(trial_id=self.trial.id).where(condition)
        return self.session.scalar(query.limit(1)) is not None

    def _obstacle(self, permission: Permission) -> str | None:
        assert self.member
        roles, doubted = self.member.roles, self.member.awaiting_reapproval
        return obstacle(roles, permission, blind=self.trial.blind, doubted=doubted)


class Denied(Forbidden):
    """A member asked for more than they may. The trial's log records it."""

    def __init__(self, message: str, permission: Permission, faults: Sequence[Fault] = ()) -> None:
        super().__init__(message, faults)
        self.permission = permission
        self.details: dict[str, Any] = {}
        """More for the log's event."""
