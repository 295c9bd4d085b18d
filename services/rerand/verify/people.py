"""Checking that no one person decided who may see the arms of a blinded trial."""

from collections.abc import Mapping
from typing import Any

from rerand import roles
from rerand.formats.events import OPERATOR_ACTOR, Action
from rerand.verify.findings import require

Event = Mapping[str, Any]


class People:
    def __init__(self, founder: str) -> None:
        self._members: dict[str, Event] = {founder: {"roles": ["investigator"], "sites": None}}
        self._unblinded: set[str] = set()
        self._doubted: set[str] = set()
        self._asked: dict[int, Event] = {}
        self._granted: dict[int, Event] = {}
        self.notes: list[str] = []

    def follow(self, event: Event, *, blind: bool, has_arms: bool) -> None:
        data, actor = event["data"], event["actor"]
        match event["action"]:
            case Action.APPROVAL_REQUESTED:
                self._asked[data["approval"]] = event
            case Action.APPROVAL_DECLINED:
                del self._asked[data["approval"]]
            case Action.APPROVAL_GRANTED:
                asked = self._asked.pop(data["approval"])
                parties = (asked["actor"], asked["data"]["details"].get("user"))
                trusted = self._roles(actor) and not (blind and actor in self._doubted)
                require(trusted and actor not in parties, "the approver is not a second member")
                self._granted[data["approval"]] = asked["data"]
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
                self._change(data, blind=blind, has_arms=has_arms)
            case Action.UNBLINDED if blind and has_arms:
                self._spend(data, "unblind", {})
            case Action.DISCLOSED:
                require(actor in self._unblinded, "arms were shown to a blinded role")

    def require_role(self, event: Event, *allowed: str) -> None:
        require(
            self._roles(event["actor"]) & {*allowed}, f"this takes the role {' or '.join(allowed)}"
        )

    def is_monitor(self, user: str) -> bool:
        return roles.Role.MONITOR in self._roles(user)

    def _roles(self, user: str) -> set[str]:
        return set(self._members.get(user, {}).get("roles", ()))

    def _change(self, data: Event, *, blind: bool, has_arms: bool) -> None:
        user, held = data["user"], set(data["roles"])
        was = self._members.get(user, {"roles": [], "sites": None})
        if blind and has_arms and roles.sees_more(was["roles"], was["sites"], held, data["sites"]):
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
