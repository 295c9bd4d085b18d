"""Checking that each step was its actor's to take, and that no one person showed the arms."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from rerand import roles
from rerand.record import events
from rerand.record.appointments import Appointments
from rerand.record.events import OPERATOR_ACTOR, SERVICE_ACTOR, Action, Event, Json
from rerand.text import fold
from rerand.verify.findings import Mismatch, require

SITE_ROLES = ("investigator", "coordinator")
_ANALYST_ROLES = ("investigator", "statistician", "monitor")

_ROLES_FOR: dict[str, tuple[str, ...]] = {
    Action.PAUSED: ("investigator",),
    Action.RESUMED: ("investigator",),
    Action.RECOVERED: ("investigator",),
    Action.CLOSED: ("investigator",),
    Action.LOCKED: ("investigator",),
    Action.RECIPIENT_ADDED: ("investigator",),
    Action.RECIPIENT_REMOVED: ("investigator",),
    Action.RECIPIENT_RESUMED: ("investigator",),
    Action.JOB_RETRIED: ("investigator",),
    Action.REGISTERED: SITE_ROLES,
    Action.REGISTRATION_CORRECTED: SITE_ROLES,
    Action.REGISTRATION_REMOVED: SITE_ROLES,
    Action.SUBJECT_CHANGED: SITE_ROLES,
    Action.OUTCOMES_RECORDED: SITE_ROLES,
    Action.EXPORTED: (*_ANALYST_ROLES, "auditor"),
}
"""This is apart from the service's table on purpose: a format's rules stay when that changes."""

_SERVICE_ACTIONS = {
    Action.ALLOCATED,
    Action.SEALED,
    Action.ANALYSIS_COMPLETED,
    Action.JOB_FAILED,
    Action.RECIPIENT_GONE,
}

_NOT_A_MEMBER: Json = {"roles": [], "sites": None}


class RightsChecker:
    """Follows who holds which role, and which requests a second member has approved."""

    def __init__(self, first: Event) -> None:
        founder = first["actor"]
        self._members: dict[str, Json] = {founder: {"roles": ["investigator"], "sites": None}}
        self._ever_unblinded: set[str] = set()
        """Whoever has at any time held a role that sees arms."""
        self._awaiting_reapproval: set[str] = set()
        """Members whose account was reset, and whose return nobody has approved."""
        self._open_requests: dict[int, Event] = {}
        self._unused_approvals: dict[int, Json] = {}
        """The data of each request that was approved, until its step is taken."""

        self.notes: list[str] = []
        self.appointments = Appointments()
        self.appointments.follow(first)

    def follow(self, event: Event, *, blind: bool, ended: bool) -> None:
        """A trial has `ended` once it is unblinded, whether or not it ever was blind."""
        action = event["action"]
        if action in _ROLES_FOR:
            self.require_role(event, *_ROLES_FOR[action])
        if action in _SERVICE_ACTIONS:
            require(event["actor"] == SERVICE_ACTOR, "only the service does this")

        self._check_step(event, blind=blind, ended=ended)
        self.appointments.follow(event)
        if action == Action.APPROVAL_GRANTED:
            self._judge_independence(event)

    def require_role(self, event: Event, *allowed: str) -> None:
        has_one = not self._roles(event["actor"]).isdisjoint(allowed)
        require(has_one, f"this takes the role {' or '.join(allowed)}")

    def require_sites(self, event: Event, sites: Iterable[str | None]) -> None:
        """A member who is limited to some sites may act only on the subjects there."""
        own_sites = self._members.get(event["actor"], _NOT_A_MEMBER).get("sites")
        if own_sites:
            allowed = {fold(site) for site in own_sites}
            concerned = {fold(site or "") for site in sites}
            require(concerned <= allowed, "a subject is not at their sites")

    def is_awaiting_reapproval(self, user: str) -> bool:
        return user in self._awaiting_reapproval

    def may_enroll(self, user: str) -> bool:
        return not self._roles(user).isdisjoint(SITE_ROLES)

    def is_monitor(self, user: str) -> bool:
        return roles.Role.MONITOR in self._roles(user)

    @contextmanager
    def unless_entered_late(self, event: Event) -> Iterator[None]:
        """Turn a failed check into a note, if rights may have changed while the event waited."""
        try:
            yield
        except Mismatch as mismatch:
            was_deferred = "happened_at" in event["data"] and not event["data"].get("code_break")
            if not was_deferred:
                raise
            self.notes.append(
                f"Event {event['number']}, of {event['actor']}, entered the log late. By then it "
                f"would not have been allowed: {mismatch}"
            )

    def _roles(self, user: str) -> set[str]:
        return set(self._members.get(user, _NOT_A_MEMBER)["roles"])

    def _check_step(self, event: Event, *, blind: bool, ended: bool) -> None:
        data = event["data"]
        actor = event["actor"]
        trusted = not (blind and self.is_awaiting_reapproval(actor))
        needs_second_member = blind and self.appointments.has_cohort

        match event["action"]:
            case Action.APPROVAL_REQUESTED:
                # The request for a member's return is made by the reset of their account.
                if data["step"] != "return":
                    self._require_investigator(event, trusted)
                self._open_requests[data["approval"]] = event
            case Action.APPROVAL_DECLINED:
                del self._open_requests[data["approval"]]
            case Action.APPROVAL_GRANTED:
                self._approved(event, trusted)
            case Action.MEMBER_RESET:
                self._awaiting_reapproval.add(data["user"])
            case Action.MEMBER_REAPPROVED:
                self._reapproved(event)
            case Action.MEMBER_CHANGED:
                if data["approval"] is None:
                    self._require_investigator(event, trusted)
                self._member_changed(data, blind=blind, needs_second_member=needs_second_member)
            case Action.UNBLINDED if needs_second_member:
                self._use_approval(data, "unblind", {})
            case Action.UNBLINDED:
                self._require_investigator(event, trusted)
            case Action.ANALYSIS_REQUESTED:
                allowed = _ANALYST_ROLES if ended else ("monitor",)
                self.require_role(event, *allowed)
                _require_trusted(trusted)
            case Action.EXPORTED:
                may_see_everything = ended or (trusted and self.is_monitor(actor))
                if not may_see_everything:
                    secret = events.secret_payloads(blind=blind)
                    require(secret.issubset(data["withheld"]), "it gave them what they may not see")
            case Action.DISCLOSED:
                with self.unless_entered_late(event):
                    require(actor in self._ever_unblinded, "arms were shown to a blinded role")

    def _require_investigator(self, event: Event, trusted: bool) -> None:
        self.require_role(event, "investigator")
        _require_trusted(trusted)

    def _approved(self, event: Event, trusted: bool) -> None:
        number = event["data"]["approval"]
        approver = event["actor"]
        request = self._open_requests.pop(number)
        is_member = bool(self._roles(approver))
        is_party = approver in (request["actor"], request["data"]["details"].get("user"))

        if event["data"].get("administrator") is True:
            is_outsider = not is_member and not is_party
            require(is_outsider, "the administrator is a member, or a party to the request")
            require(request["data"]["step"] == "roles", "no administrator may confirm this step")
        else:
            is_second_member = trusted and is_member and not is_party
            require(is_second_member, "the approver is not a second member")
        self._unused_approvals[number] = request["data"]

    def _judge_independence(self, event: Event) -> None:
        number = event["data"]["approval"]
        grant = self.appointments.grants[number]
        who = f"Event {event['number']}: {grant.approver}"
        if grant.by_administrator:
            require(grant.independent, "an administrator confirmed what a member could approve")
            self.notes.append(
                f"{who}, an administrator, confirmed request {number} of {grant.requester}, since "
                "no member could approve it"
            )
        elif not grant.independent:
            # This is a note and not a mismatch, since version 0.1.0 accepted such an approver.
            self.notes.append(
                f"{who} approved request {number} of {grant.requester}, but was not independent "
                "of them. The two accounts may be one person's, who could then break the blind"
            )

    def _reapproved(self, event: Event) -> None:
        user = event["data"]["user"]
        self._awaiting_reapproval.discard(user)
        if event["actor"] == OPERATOR_ACTOR:
            self.notes.append(
                f"Event {event['number']}: the operator, not a member, approved the "
                f"return of {user}"
            )
        else:
            self._use_approval(event["data"], "return", {"user": user})

    def _member_changed(self, data: Json, *, blind: bool, needs_second_member: bool) -> None:
        user = data["user"]
        new_roles = set(data["roles"])
        before = self._members.get(user, _NOT_A_MEMBER)
        sees_more = roles.sees_more(before["roles"], before["sites"], new_roles, data["sites"])
        if (needs_second_member and sees_more) or data["approval"] is not None:
            details = {"user": user, "roles": data["roles"], "sites": data["sites"]}
            self._use_approval(data, "roles", details)

        if new_roles & roles.UNBLINDED:
            self._ever_unblinded.add(user)
        if blind and user in self._ever_unblinded:
            has_blinded_role = new_roles & roles.BLINDED
            require(not has_blinded_role, "someone who could see arms was given a blinded role")
        self._members[user] = data

    def _use_approval(self, data: Json, step: str, details: Json) -> None:
        """An approval is good once, and only for exactly what was requested."""
        approved = self._unused_approvals.pop(data.get("approval", 0), {})
        matches = approved.get("step") == step and approved.get("details") == details
        require(matches, "no second member approved this")


def _require_trusted(trusted: bool) -> None:
    require(trusted, "their account was reset, and nobody had approved their return")
