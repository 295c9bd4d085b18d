"""A transaction on one trial: who is acting, what they may do, and how events are recorded."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from rerand.core import chain, designs, outbox
from rerand.core.checkpoint_folder import TrialFolder
from rerand.core.permissions import Permission, grants, refusal_reason
from rerand.core.service import Service
from rerand.db import lineage
from rerand.db.connection import after_commit
from rerand.db.tables.recovery import LossStatus, MissingCheckpoint
from rerand.db.tables.trials import Member, State, Trial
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


LOOK_WOULD_TELL = (
    "You may enroll subjects, so you may not take an interim look or see its results until "
    "enrollment closes. They would give away the concealed keys of the design"
)


_NEXT_STEP = {
    State.ENROLLING: "It is still enrolling. Close enrollment, load the outcomes, lock, unblind",
    State.CLOSED: "It is closed to enrollment. Next: load the outcomes, lock them, then unblind",
    State.LOCKED: "Its outcomes are locked. Next: unblind it, then analyse",
    State.UNBLINDED: "It is unblinded and can no longer change. Next: analyse or export it",
}


class Denied(Forbidden):
    """A member asked for more than they may. The trial's log records it."""

    def __init__(self, message: str, permission: Permission, faults: Sequence[Fault] = ()) -> None:
        super().__init__(message, faults)
        self.permission = permission
        self.details: dict[str, Any] = {}
        """Further data for the log's event."""


@dataclass
class TrialTransaction:
    """A transaction on one trial, as `core.access` opens it."""

    service: Service
    session: Session
    trial: Trial
    actor: str = SERVICE_ACTOR
    """The name that its events are recorded under."""
    member: Member | None = None
    """The caller's membership. Without one, no permission can be asked about."""
    has_queued_job: bool = False
    """If it is set, the dispatcher is woken after the commit."""
    disclosures: list[dict[str, Any]] = field(default_factory=list)
    """What `disclose` has collected, to be recorded before the caller is answered."""

    # The trial and its secrets

    @cached_property
    def design(self) -> Design:
        """The version of the design that is in force, without any key that is still concealed."""
        return self.design_at(self.trial.design_version)

    def design_at(self, version: int) -> Design:
        """A version of the design, without any key that is still concealed."""
        return designs.shown_design(self.session, self.trial, version)

    @property
    def concealed_keys(self) -> list[str]:
        """The keys of the design that nobody may see until enrollment closes."""
        return designs.keys_still_concealed(self.trial, self.design)

    def comparable_design(self, sent: Design) -> Design:
        """A design that the caller has sent, ready to be compared with `design`."""
        return designs.comparable_design(self.session, self.trial, sent)

    @cached_property
    def codec(self) -> Codec:
        """The codec of the format in which this trial was created."""
        return chain.codec_of(self.session, self.trial.name)

    @cached_property
    def folder(self) -> TrialFolder:
        """The trial's part of the checkpoint folder."""
        return TrialFolder.of(self.service.database, self.session, self.trial)

    @cached_property
    def signing_key(self) -> bytes:
        return self.service.vault.get(self.session, self.trial.key_name)

    def seed(self) -> bytes:
        return self.service.vault.get(self.session, self.trial.seed_name)

    # What the caller may do

    def may(self, permission: Permission) -> bool:
        return self._refusal_reason(permission) is None

    def require(self, permission: Permission) -> None:
        reason = self._refusal_reason(permission)
        if reason:
            raise Denied(reason, permission)

    @property
    def sees_interim(self) -> bool:
        """Whether the caller may see the results of interim looks."""
        return self.trial.state == State.UNBLINDED or self.may(Permission.LOOK)

    @cached_property
    def sites(self) -> set[str] | None:
        """The sites that the caller is limited to, after `fold`. None means every site."""
        if self.member is None or not self.member.sites:
            return None
        return {fold(site) for site in self.member.sites}

    def is_own_site(self, site: str | None) -> bool:
        return self.sites is None or fold(site or "") in self.sites

    def require_site(self, site: str | None, permission: Permission) -> None:
        if not self.is_own_site(site):
            raise Denied(f"You may {permission.value} only at your own sites", permission)

    @property
    def needs_second_member(self) -> bool:
        """Whether there are arms to give away, so that no one person may decide who sees them."""
        if not self.trial.blind:
            return False
        if self.trial.cohorts > 0:
            return True
        # The arms of a cohort that a restore lost count too, since it can be entered again.
        is_receipt = MissingCheckpoint.cohort.is_not(None)
        return self._has_missing_checkpoint(is_receipt)

    # What the trial's state allows. `doing` completes "You cannot ... now".

    def require_state(self, doing: str, *states: State) -> None:
        if self.trial.state not in states:
            next_step = _NEXT_STEP[State(self.trial.state)]
            raise Conflict(f"You cannot {doing} now. {next_step}")

    def require_reconciled(self, doing: str) -> None:
        """Refuse while the trial is awaiting recovery from a restore."""
        if self.awaiting_recovery:
            raise Conflict(f"You cannot {doing} now. {self.restore_advice}")

    @property
    def awaiting_recovery(self) -> bool:
        """Whether the database was restored, and nobody has yet said what that lost."""
        if self.trial.state == State.UNBLINDED:
            return False
        if self.trial.lineage != lineage.current(self.session):
            return True
        return self._has_missing_checkpoint(MissingCheckpoint.status == LossStatus.OPEN)

    @property
    def restore_advice(self) -> str:
        return RESTORED if self.trial.state == State.ENROLLING else RESTORED_LATE

    # The log

    def record(self, action: Action, data: Mapping[str, Any], **payloads: Any) -> dict[str, Any]:
        """Append an event to the trial's log, queue any notices of it, and return it.

        Every reader of the log sees `data`. Whatever some may not see belongs in a payload.
        """
        event = chain.append(
            self.session,
            self.trial.name,
            actor=self.actor,
            action=action,
            data=data,
            payloads=payloads,
        )
        outbox.announce(self.session, self.trial, event, self.sign)
        # A process that has not restarted since the key was changed cannot sign, but it must still
        # answer emergencies.
        with suppress(SetupError):
            self._keep_after_commit(self.sign(event))
        return event

    def disclose(self, what: str, **which: Any) -> None:
        """Note that the answer shows what blinded roles may not see, so that it gets recorded."""
        if self.trial.blind:
            self.disclosures.append({"what": what, **which})

    def sign(self, event: Mapping[str, Any]) -> dict[str, Any]:
        """The signed checkpoint of the log up to this event."""
        return checkpoints.sign(self.signing_key, event)

    def _keep_after_commit(self, checkpoint: Mapping[str, Any]) -> None:
        # A step replaces any earlier one of its name. So of all that one transaction signs, the
        # folder gets only the last receipt and the last other checkpoint.
        kind = "receipt" if "cohort" in checkpoint else "checkpoint"
        step_name = f"{kind}/{self.trial.name}"

        database = self.service.database
        is_emergency = database is database.reserved
        keep = self.folder.keep_promptly if is_emergency else self.folder.keep
        after_commit(self.session, step_name, partial(keep, checkpoint))

    def _has_missing_checkpoint(self, condition: ColumnElement[bool]) -> bool:
        query = select(MissingCheckpoint.head).filter_by(trial_id=self.trial.id).where(condition)
        return self.session.scalar(query.limit(1)) is not None

    def _would_learn_concealed_keys(self) -> bool:
        """An interim look sums up thousands of replays, from which those keys can be worked out."""
        assert self.member
        roles = self.member.roles
        has_both = grants(roles, Permission.LOOK) and grants(roles, Permission.ENROLL)
        return has_both and bool(self.concealed_keys)

    def _refusal_reason(self, permission: Permission) -> str | None:
        assert self.member
        if permission == Permission.LOOK and self._would_learn_concealed_keys():
            return LOOK_WOULD_TELL
        return refusal_reason(
            self.member.roles,
            permission,
            blind=self.trial.blind,
            awaiting_reapproval=self.member.awaiting_reapproval,
        )
