"""Checking that each step was its actor's to take, and that no one person showed the arms."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rerand import roles
from rerand.record import events
from rerand.record.appointments import Appointments
from rerand.record.events import OPERATOR_ACTOR, SERVICE_ACTOR, Action
from rerand.text import fold
from rerand.verify.findings import Mismatch, require

Event = Mapping[str, Any]

AT_SITES = ("investigator", "coordinator")
_ANALYSTS = ("investigator", "statistician", "monitor")
_TAKEN_BY: dict[tuple[str, ...], set[Action]] = {
    ("investigator",): {
        *(Action.PAUSED, Action.RESUMED, Action.RECOVERED, Action.CLOSED, Action.LOCKED),
        *(Action.RECIPIENT_ADDED, Action.RECIPIENT_REMOVED, Action.JOB_RETRIED),
        Action.RECIPIENT_RESUMED,
    },
    AT_SITES: {
        *(Action.REGISTERED, Action.REGISTRATION_CORRECTED, Action.REGISTRATION_REMOVED),
        *(Action.SUBJECT_CHANGED, Action.OUTCOMES_RECORDED),
    },
    (*_ANALYSTS, "auditor"): {Action.EXPORTED},
}
"""Apart from the service's table on purpose: a format's rules stay when that table changes."""
_OF_THE_SERVICE = {
    *(Action.ALLOCATED, Action.SEALED, Action.ANALYSIS_COMPLETED, Action.JOB_FAILED),
    Action.RECIPIENT_GONE,
}


class People:
    def __init__(self, first: Event) -> None:
        founder = first["actor"]
        self._members: dict[str, Event] = {founder: {"roles": ["investigator"], "sites": None}}
        self._unblinded: set[str] = set()
        self._doubted: set[str] = set()
        self._asked: dict[int, Event] = {}
        self._granted: dict[int, Event] = {}
        self.notes: list[str] = []
        self.appointments = Appointments()
        self.appointments.follow(first)

    def follow(self, event: Event, *, blind: bool, ended: bool) -> None:
        """A trial has `ended` once it is unblinded, whether or not it ever was blind."""
        data, actor = event["data"], event["actor"]
        for allowed, actions in _TAKEN_BY.items():
            if event["action"] in actions:
                self.require_role(event, *allowed)
        if event["action"] in _OF_THE_SERVICE:
            require(actor == SERVICE_ACTOR, "only the service does this")
        has_arms = self.appointments.has_cohort
        trusted = not (blind and actor in self._doubted)
        match event["action"]:
            case Action.APPROVAL_REQUESTED:
                if data["step"] != "return":  # a reset asks for that
                    self._require_manager(event, trusted)
                self._asked[data["approval"]] = event
            case Action.APPROVAL_DECLINED:
                del self._asked[data["approval"]]
            case Action.APPROVAL_GRANTED:
                self._approved(event, trusted)
            case Action.MEMBER_DOUBTED:
                self._doubted.add(data["user"])
            case Action.MEMBER_VOUCHED:
                self._doubted.discard(data["user"])
                if actor == OPERATOR_ACTOR:
                    self.notes.append(
                        f"Event {event['number']}: the operator, not a member, approved the "
                        f"return of {data['user']}"
                    )
                else:
                    self._spend(data, "return", {"user": data["user"]})
            case Action.MEMBER_CHANGED:
                if data["approval"] is None:
                    self._require_manager(event, trusted)
                self._change(data, blind=blind, has_arms=has_arms)
            case Action.UNBLINDED if blind and has_arms:
                self._spend(data, "unblind", {})
            case Action.UNBLINDED:
                self._require_manager(event, trusted)
            case Action.ANALYSIS_REQUESTED:
                self.require_role(event, *(_ANALYSTS if ended else ["monitor"]))
                require(trusted, "their account was reset, and nobody had approved their return")
            case Action.EXPORTED if not (ended or (trusted and self.is_monitor(actor))):
                secret = {events.INTERIM_PAYLOAD, *(events.SEALED_PAYLOADS if blind else ())}
                require(secret.issubset(data["withheld"]), "it gave them what they may not see")
            case Action.DISCLOSED:
                with self.unless_entered_late(event):
                    require(actor in self._unblinded, "arms were shown to a blinded role")
        self.appointments.follow(event)
        if event["action"] == Action.APPROVAL_GRANTED:
            self._judge_independence(event)

    @contextmanager
    def unless_entered_late(self, event: Event) -> Iterator[None]:
        """Around a check of rights, which may have changed while a deferred event waited."""
        try:
            yield
        except Mismatch as mismatch:
            if "happened_at" not in event["data"] or event["data"].get("code_break"):
                raise
            self.notes.append(
                f"Event {event['number']}, of {event['actor']}, entered the log late. By then it "
                f"would not have been allowed: {mismatch}"
            )

    def require_role(self, event: Event, *allowed: str) -> None:
        require(
            self._roles(event["actor"]) & {*allowed}, f"this takes the role {' or '.join(allowed)}"
        )

    def require_sites(self, event: Event, sites: Iterable[str | None]) -> None:
        if own := self._members.get(event["actor"], {}).get("sites"):
            inside = {fold(site or "") for site in sites} <= set(map(fold, own))
            require(inside, "a subject is not at their sites")

    def is_doubted(self, user: str) -> bool:
        return user in self._doubted

    def is_monitor(self, user: str) -> bool:
        return roles.Role.MONITOR in self._roles(user)

    def _approved(self, event: Event, trusted: bool) -> None:
        data, actor = event["data"], event["actor"]
        asked = self._asked.pop(data["approval"])
        parties = (asked["actor"], asked["data"]["details"].get("user"))
        if data.get("administrator") is True:
            outsider = not self._roles(actor) and actor not in parties
            require(outsider, "the administrator is a member, or a party to the request")
            require(asked["data"]["step"] == "roles", "no administrator may confirm this step")
        else:
            second = trusted and self._roles(actor) and actor not in parties
            require(second, "the approver is not a second member")
        self._granted[data["approval"]] = asked["data"]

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
            # A note and no mismatch, since the service has not always refused such an approver.
            self.notes.append(
                f"{who} approved request {number} of {grant.requester}, but was not independent "
                "of them. The two accounts may be one person's, who could then break the blind"
            )

    def _require_manager(self, event: Event, trusted: bool) -> None:
        self.require_role(event, "investigator")
        require(trusted, "their account was reset, and nobody had approved their return")

    def _roles(self, user: str) -> set[str]:
        return set(self._members.get(user, {}).get("roles", ()))

    def _change(self, data: Event, *, blind: bool, has_arms: bool) -> None:
        user, held = data["user"], set(data["roles"])
        was = self._members.get(user, {"roles": [], "sites": None})
        wider = roles.sees_more(was["roles"], was["sites"], held, data["sites"])
        if (blind and has_arms and wider) or data["approval"] is not None:
            self._spend(data, "roles", {key: data[key] for key in ("user", "roles", "sites")})
        if held & roles.UNBLINDED:
            self._unblinded.add(user)
        mixed = blind and user in self._unblinded and held & roles.BLINDED
        require(not mixed, "someone who could see arms was given a blinded role")
        self._members[user] = data

    def _spend(self, data: Event, step: str, details: Event) -> None:
        granted = self._granted.pop(data.get("approval", 0), {})
        agreed = (granted.get("step"), granted.get("details")) == (step, details)
        require(agreed, "no second member approved this")
