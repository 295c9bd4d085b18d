"""How each member came by their role, as the log tells it.

The service asks this who may approve a request. The report and `rerand verify` ask it who could
see arms, since when and on whose word.
"""

from dataclasses import dataclass, field

from rerand.record.events import Action, Event
from rerand.roles import UNBLINDED

ACTIONS = (
    Action.CREATED,
    Action.MEMBER_CHANGED,
    Action.APPROVAL_REQUESTED,
    Action.APPROVAL_GRANTED,
    Action.CHECKPOINT_MISSING,
    Action.LOCKED,
    Action.UNBLINDED,
)
"""The events that `Appointments` must be given, beside the one that submits the first cohort."""


@dataclass
class Appointment:
    """How far a member can be taken for a separate person from the others."""

    founding: bool
    """Whether they were a member before the first cohort, and have been ever since."""
    could_be: set[str]
    """The people who might hold this account.

    Someone who appoints a member alone may be giving themselves a second account. So until a
    second person approves the member, this includes whoever the appointer could be.
    """
    backers: set[str] = field(default_factory=set)
    """The founding members who appointed or approved them."""


@dataclass
class AccessToArms:
    """A time during which someone could see the arms of a blinded trial."""

    user: str | None
    """None for every member, from the final unblinding on."""
    roles: list[str]
    sites: list[str] | None
    event: int
    since: str
    asked_by: str
    approved_by: str | None = None
    by_administrator: bool = False
    before_first_cohort: bool = False
    independent: bool = True
    """False if the approver may be the requester's second account, or the reverse."""
    until: str | None = None

    @property
    def grounds(self) -> str:
        """A phrase that says on whose word they could see the arms."""
        if self.approved_by is None:
            when = ", before the first cohort" if self.before_first_cohort else ""
            return f"decided by {self.asked_by} alone{when}"
        asked = f"asked for by {self.asked_by}"
        if self.by_administrator:
            return f"{asked}, and confirmed by the administrator {self.approved_by}"
        approved = f"{asked}, and approved by {self.approved_by}"
        if self.independent:
            return approved
        return f"{approved}, who was not independent of them"


@dataclass(frozen=True)
class Grant:
    """A request that was approved."""

    requester: str
    approver: str
    by_administrator: bool
    independent: bool


class Appointments:
    """Give it a log's events in order with `follow`."""

    def __init__(self) -> None:
        self.access_to_arms: list[AccessToArms] = []
        self.grants: dict[int, Grant] = {}
        """By the number of the request."""
        self._members: dict[str, Appointment] = {}
        self._requests: dict[int, Event] = {}
        self.has_cohort = False
        """Whether one was enrolled, even if a restore has lost it."""
        self._locked = False

    def follow(self, event: Event) -> None:
        actor = event["actor"]
        match event["action"]:
            case Action.CREATED:
                self._members[actor] = Appointment(founding=True, could_be={actor})
            case Action.SUBMITTED:
                self.has_cohort = True
            case Action.CHECKPOINT_MISSING if "cohort" in event["data"]["checkpoint"]:
                self.has_cohort = True
            case Action.LOCKED:
                self._locked = True
            case Action.APPROVAL_REQUESTED:
                self._requests[event["data"]["approval"]] = event
            case Action.APPROVAL_GRANTED:
                self._granted(event)
            case Action.MEMBER_CHANGED:
                self._member_changed(event)
                self._access_changed(event)
            case Action.UNBLINDED:
                self._start_access(event, user=None, roles=[], sites=None)

    def approvers(self, requester: str, concerned: str | None) -> list[str]:
        """The members who may approve what `requester` asks, for or about `concerned`."""
        names = sorted(self._members)
        return [name for name in names if self._may_approve(name, requester, concerned)]

    def _may_approve(self, name: str, requester: str, concerned: str | None) -> bool:
        if name in (requester, concerned):
            return False
        if self._locked or not self.has_cohort:
            return True
        member = self._members[name]
        parties = self._could_be(requester) | {concerned}
        # Both ways round: the approver may be the requester's second account, or the reverse.
        if member.could_be & parties:
            return False
        return member.founding or bool(member.backers - parties)

    def _could_be(self, name: str) -> set[str]:
        member = self._members.get(name)
        return member.could_be if member else {name}

    def _is_founding(self, name: str) -> bool:
        return name in self._members and self._members[name].founding

    def _granted(self, event: Event) -> None:
        number = event["data"]["approval"]
        request = self._requests.pop(number)
        approvers = self.approvers(request["actor"], request["data"]["details"].get("user"))
        by_administrator = event["data"].get("administrator") is True
        independent = event["actor"] in approvers
        if by_administrator:
            # An administrator may step in only where no member could approve.
            independent = not approvers
        self.grants[number] = Grant(
            requester=request["actor"],
            approver=event["actor"],
            by_administrator=by_administrator,
            independent=independent,
        )

    def _member_changed(self, event: Event) -> None:
        user = event["data"]["user"]
        if not event["data"]["roles"]:
            self._members.pop(user, None)
            return
        if not self.has_cohort:
            self._members[user] = Appointment(founding=True, could_be={user})
            return

        grant = self.grants.get(event["data"]["approval"])
        appointer = grant.requester if grant else event["actor"]
        if user not in self._members:
            could_be = {user} | self._could_be(appointer)
            self._members[user] = Appointment(founding=False, could_be=could_be)
        member = self._members[user]
        agreed = [appointer]
        if grant and grant.independent:
            agreed.append(grant.approver)
            member.could_be = {user}
        member.backers.update(filter(self._is_founding, agreed))

    def _access_changed(self, event: Event) -> None:
        everyone_sees_arms = self.access_to_arms and self.access_to_arms[-1].user is None
        if everyone_sees_arms:
            return
        data = event["data"]
        self._end_access(data["user"], event["time"])
        roles = sorted(role for role in data["roles"] if role in UNBLINDED)
        if roles:
            self._start_access(event, user=data["user"], roles=roles, sites=data["sites"])

    def _end_access(self, user: str, time: str) -> None:
        for access in self.access_to_arms:
            if access.user == user and access.until is None:
                access.until = time

    def _start_access(
        self, event: Event, *, user: str | None, roles: list[str], sites: list[str] | None
    ) -> None:
        access = AccessToArms(
            user=user,
            roles=roles,
            sites=sites,
            event=event["number"],
            since=event["time"],
            asked_by=event["actor"],
            before_first_cohort=not self.has_cohort,
        )
        grant = self.grants.get(event["data"]["approval"])
        if grant:
            access.asked_by = grant.requester
            access.approved_by = grant.approver
            access.by_administrator = grant.by_administrator
            access.independent = grant.independent
        self.access_to_arms.append(access)
