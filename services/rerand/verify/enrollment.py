"""Checking who got in: pauses, ceilings, and that nobody picked whom a cut took."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import Any

from rerand.record.events import FROM_LIST, SERVICE_ACTOR, Action
from rerand.record.ledger import Ledger
from rerand.stats.design import workload
from rerand.stats.design.waiting import WaitingList
from rerand.text import fold, id_key
from rerand.verify.findings import compare, compare_old_values, require
from rerand.verify.people import AT_SITES, People

Event = Mapping[str, Any]


@dataclass
class Waiting:
    subject: dict[str, Any]
    """In the form that a cohort lists them."""
    since: datetime


def _site(subject: Event) -> str:
    return fold(subject.get("site") or "")


class Enrollment:
    def __init__(self, ledger: Ledger, people: People, notes: list[str]) -> None:
        self._ledger, self._people, self._notes = ledger, people, notes
        self._list: dict[str, Waiting] = {}
        """By `id_key`, in the order of registration."""
        self._paused: set[str] = set()
        """Folded sites, and the empty name for the whole trial."""
        self._taken = Counter[str]()
        """Places by site, of those enrolled and those who wait."""
        self._registrations = 0
        self._recovering = False
        """History was found to be lost, and no investigator has yet accounted for it."""

    def follow(self, event: Event, bodies: Event) -> None:
        data = event["data"]
        match event["action"]:
            case Action.PAUSED | Action.RESUMED:
                require(data["reason"], "it has no reason")
                pausing = event["action"] == Action.PAUSED
                require((_site(data) in self._paused) != pausing, "it changes nothing")
                self._paused ^= {_site(data)}
            case Action.REGISTERED:
                self._registered(event, dict(bodies["subject"]))
            case Action.REGISTRATION_CORRECTED:
                self._corrected(bodies["change"])
            case Action.REGISTRATION_REMOVED:
                self._taken[_site(self._changed(bodies["change"]))] -= 1
                del self._list[id_key(bodies["change"]["id"])]
            case Action.SUBMITTED:
                self._submitted(event, bodies["subjects"])
            case Action.CHECKPOINT_MISSING:
                self._recovering = True
            case Action.RECOVERED:
                self._recovering = False
                compare("the number who wait", data.get("waiting", 0), len(self._list))
            case Action.CLOSED:
                self._require_whole()
                require(not self._list, "subjects were left on the waiting list")

    def _registered(self, event: Event, subject: dict[str, Any]) -> None:
        design, self._registrations = self._ledger.design, self._registrations + 1
        require(design.waiting_list, "the design has no waiting list")
        compare("its number", event["data"]["registration"], self._registrations)
        compare("confirmation", subject.pop("confirmations"), list(design.confirmations or ()))
        require(subject["id"] not in self._ledger.subjects, "the subject is already enrolled")
        self._people.require_sites(event, [subject.get("site")])
        self._admit([subject])
        self._list[id_key(subject["id"])] = Waiting(subject, datetime.fromisoformat(event["time"]))

    def _require_whole(self) -> None:
        require(not self._recovering, "no investigator had accounted for the restore")

    def _admit(self, subjects: list[Any]) -> None:
        self._require_whole()
        waits = any(id_key(subject["id"]) in self._list for subject in subjects)
        require(not waits, "a subject is already on the waiting list")
        sites = [_site(subject) for subject in subjects]
        require(self._paused.isdisjoint({"", *sites}), "enrollment was paused")
        self._taken.update(sites)
        ceiling = self._ledger.design.ceiling
        require(not ceiling or self._taken.total() <= ceiling, "it passes the trial's ceiling")
        self._require_places({*sites})

    def _require_places(self, sites: set[str]) -> None:
        for site, most in (self._ledger.design.site_ceilings or {}).items():
            fits = fold(site) not in sites or self._taken[fold(site)] <= most
            require(fits, "it passes a site's ceiling")

    def _changed(self, body: Event) -> dict[str, Any]:
        require(body["reason"], "a change has no reason")
        require(id_key(body["id"]) in self._list, "the subject is not on the waiting list")
        return self._list[id_key(body["id"])].subject

    def _corrected(self, body: Event) -> None:
        subject, now = self._changed(body), body["now"]
        was, before = {}, _site(subject)
        if "site" in now:
            was["site"], subject["site"] = subject["site"], now["site"]
        if "covariates" in now:
            was["covariates"] = {name: subject["covariates"][name] for name in now["covariates"]}
            subject["covariates"] = subject["covariates"] | now["covariates"]
        compare_old_values(body["id"], body["was"], was)
        if (after := _site(subject)) != before:
            self._taken.update({before: -1, after: 1})
            self._require_places({after})

    def _submitted(self, event: Event, body: Event) -> None:
        subjects = body["subjects"]
        self._people.require_sites(event, [subject.get("site") for subject in subjects])
        if "receipt" in event["data"]:  # lost in a restore, with the events that led to it
            self._people.require_role(event, "investigator")
            self._recovering = True
            for subject in subjects:
                if waiting := self._list.pop(id_key(subject["id"]), None):
                    self._taken[_site(waiting.subject)] -= 1
                self._taken[_site(subject)] += 1
        elif body["source"].get("format") == FROM_LIST:
            self._cut(event, subjects, body["source"])
        else:
            self._people.require_role(event, *AT_SITES)
            self._admit(subjects)
            if self._ledger.design.waiting_list:
                self._people.require_role(event, "investigator")
                self._note(event, "enrolled a whole cohort, past the waiting list")

    def _cut(self, event: Event, subjects: list[Any], source: Event) -> None:
        design, cause = self._ledger.design, source["cause"]
        require(rule := design.waiting_list, "the design has no waiting list")
        assert rule
        self._require_whole()
        require("" not in self._paused, "enrollment was paused")
        free = (w for w in self._list.values() if _site(w.subject) not in self._paused)
        if cause == "urgent":
            require(rule.urgent, "the design allocates nobody alone")
            head = [w for w in free if w.subject["id"] == subjects[0]["id"]]
        else:
            head = list(islice(free, rule.most(workload.largest_cohort(design))))
        same = head and subjects == [waiting.subject for waiting in head]
        require(same, "it does not take the waiting subjects in order, as they were registered")
        if cause == "early":
            self._people.require_role(event, "investigator")
            require(source.get("reason"), "an early cut has no reason")
            self._note(event, f"cut the waiting list early: {source['reason']}")
        elif cause == "urgent":
            self._people.require_role(event, *AT_SITES)
            self._note(event, "had a subject allocated alone, as urgent")
        else:
            require(event["actor"] == SERVICE_ACTOR, "a member made a cut that is a worker's")
            self._require_due(event, rule, head, cause)
        for subject in subjects:
            del self._list[id_key(subject["id"])]

    def _require_due(
        self, event: Event, rule: WaitingList, head: list[Waiting], cause: str
    ) -> None:
        since = head[0].since
        due = rule.due(since, len(head), workload.largest_cohort(self._ledger.design))
        if due is not None:
            due_at, due_cause = due
            has_come = cause == "size" or due_at <= datetime.fromisoformat(event["time"])
            if has_come and cause == due_cause:
                return
        # Version 0.1.0 took a time that was already past for the next one, and so cut at once.
        misread = rule.next_on_the_clock(since)
        was_misread = cause == "schedule" and misread is not None and misread <= since
        require(was_misread, "the design did not call for a cut")
        self._note(
            event,
            "cut the waiting list before its time, in the hour that repeats when daylight saving "
            "ends, as version 0.1.0 did. It took the subjects in their order",
        )

    def _note(self, event: Event, what: str) -> None:
        self._notes.append(f"Event {event['number']}: {event['actor']} {what}")
