"""Checking who got in: pauses, ceilings, and that nobody chose who left the waiting list."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import Any

from rerand.record.events import FROM_LIST, SERVICE_ACTOR, Action, Bodies, Event, Json
from rerand.record.ledger import Ledger
from rerand.stats.design import workload
from rerand.stats.design.waiting import WaitingList
from rerand.text import fold, id_key
from rerand.verify.findings import Mismatch, compare, compare_old_values, note_about, require
from rerand.verify.rights import SITE_ROLES, RightsChecker

_WHOLE_TRIAL = ""
"""The key of a pause that names no site."""


@dataclass
class _WaitingSubject:
    subject: dict[str, Any]
    """The subject in the form that a cohort lists them."""
    since: datetime


class EnrollmentChecker:
    """Follows the waiting list, the pauses and the places that are taken."""

    def __init__(self, ledger: Ledger, rights: RightsChecker, notes: list[str]) -> None:
        self._ledger = ledger
        self._rights = rights
        self._notes = notes
        self._waiting: dict[str, _WaitingSubject] = {}
        """By `id_key`, in the order of registration."""
        self._paused_sites: set[str] = set()
        self._places_taken = Counter[str]()
        """By site, counting both those who are enrolled and those who wait."""
        self._registration_count = 0
        self._awaiting_recovery = False
        """Events were found to be lost, and no investigator has yet accounted for them."""

    def follow(self, event: Event, bodies: Bodies) -> None:
        match event["action"]:
            case Action.PAUSED | Action.RESUMED:
                self._paused_or_resumed(event)
            case Action.REGISTERED:
                self._registered(event, dict(bodies["subject"]))
            case Action.REGISTRATION_CORRECTED:
                self._registration_corrected(bodies["change"])
            case Action.REGISTRATION_REMOVED:
                self._registration_removed(bodies["change"])
            case Action.SUBMITTED:
                self._submitted(event, bodies["subjects"])
            case Action.CHECKPOINT_MISSING:
                self._awaiting_recovery = True
            case Action.RECOVERED:
                self._awaiting_recovery = False
                compare("the number who wait", event["data"].get("waiting", 0), len(self._waiting))
            case Action.CLOSED:
                self._require_reconciled()
                require(not self._waiting, "subjects were left on the waiting list")

    def _paused_or_resumed(self, event: Event) -> None:
        require(event["data"]["reason"], "it has no reason")
        site = _site_key(event["data"])
        if event["action"] == Action.PAUSED:
            require(site not in self._paused_sites, "it changes nothing")
            self._paused_sites.add(site)
        else:
            require(site in self._paused_sites, "it changes nothing")
            self._paused_sites.remove(site)

    def _require_reconciled(self) -> None:
        require(not self._awaiting_recovery, "no investigator had accounted for the restore")

    def _admit(self, subjects: list[Any]) -> None:
        """Give places to new subjects, whether they join the waiting list or a cohort."""
        self._require_reconciled()
        for subject in subjects:
            is_waiting = id_key(subject["id"]) in self._waiting
            require(not is_waiting, "a subject is already on the waiting list")

        sites = [_site_key(subject) for subject in subjects]
        require(self._paused_sites.isdisjoint({_WHOLE_TRIAL, *sites}), "enrollment was paused")

        self._places_taken.update(sites)
        ceiling = self._ledger.design.ceiling
        if ceiling:
            require(self._places_taken.total() <= ceiling, "it passes the trial's ceiling")
        self._check_site_ceilings(set(sites))

    def _check_site_ceilings(self, sites: set[str]) -> None:
        ceilings = self._ledger.design.site_ceilings or {}
        for site, ceiling in ceilings.items():
            if fold(site) in sites:
                require(self._places_taken[fold(site)] <= ceiling, "it passes a site's ceiling")

    def _registered(self, event: Event, subject: dict[str, Any]) -> None:
        design = self._ledger.design
        self._registration_count += 1
        require(design.waiting_list, "the design has no waiting list")
        compare("its number", event["data"]["registration"], self._registration_count)
        compare("confirmation", subject.pop("confirmations"), list(design.confirmations or ()))
        require(subject["id"] not in self._ledger.subjects, "the subject is already enrolled")
        self._rights.require_sites(event, [subject.get("site")])
        self._admit([subject])
        since = datetime.fromisoformat(event["time"])
        self._waiting[id_key(subject["id"])] = _WaitingSubject(subject, since)

    def _subject_to_change(self, change: Json) -> dict[str, Any]:
        require(change["reason"], "a change has no reason")
        key = id_key(change["id"])
        require(key in self._waiting, "the subject is not on the waiting list")
        return self._waiting[key].subject

    def _registration_removed(self, change: Json) -> None:
        subject = self._subject_to_change(change)
        self._places_taken[_site_key(subject)] -= 1
        del self._waiting[id_key(change["id"])]

    def _registration_corrected(self, change: Json) -> None:
        subject = self._subject_to_change(change)
        old_site = _site_key(subject)
        new_values = change["now"]
        old_values = {}
        if "site" in new_values:
            old_values["site"] = subject["site"]
            subject["site"] = new_values["site"]
        if "covariates" in new_values:
            current = subject["covariates"]
            old_values["covariates"] = {name: current[name] for name in new_values["covariates"]}
            subject["covariates"] = current | new_values["covariates"]
        compare_old_values(change["id"], change["was"], old_values)

        new_site = _site_key(subject)
        if new_site != old_site:
            self._places_taken[old_site] -= 1
            self._places_taken[new_site] += 1
            self._check_site_ceilings({new_site})

    def _submitted(self, event: Event, body: Json) -> None:
        subjects = body["subjects"]
        self._rights.require_sites(event, [subject.get("site") for subject in subjects])
        if "receipt" in event["data"]:
            self._entered_again(event, subjects)
        elif body["source"].get("format") == FROM_LIST:
            self._cut_from_list(event, subjects, body["source"])
        else:
            self._rights.require_role(event, *SITE_ROLES)
            self._admit(subjects)
            if self._ledger.design.waiting_list:
                self._rights.require_role(event, "investigator")
                self._note(event, "enrolled a whole cohort, past the waiting list")

    def _entered_again(self, event: Event, subjects: list[Any]) -> None:
        """A restore lost this cohort with the events that led to it, so those cannot be checked."""
        self._rights.require_role(event, "investigator")
        self._awaiting_recovery = True
        for subject in subjects:
            waiting = self._waiting.pop(id_key(subject["id"]), None)
            if waiting:
                self._places_taken[_site_key(waiting.subject)] -= 1
            self._places_taken[_site_key(subject)] += 1

    def _cut_from_list(self, event: Event, subjects: list[Any], source: Json) -> None:
        cause = source["cause"]
        rule = self._ledger.design.waiting_list
        if rule is None:
            raise Mismatch("the design has no waiting list")
        self._require_reconciled()
        require(_WHOLE_TRIAL not in self._paused_sites, "enrollment was paused")

        eligible = (
            waiting
            for waiting in self._waiting.values()
            if _site_key(waiting.subject) not in self._paused_sites
        )
        if cause == "urgent":
            require(rule.urgent, "the design allocates nobody alone")
            taken = [waiting for waiting in eligible if waiting.subject["id"] == subjects[0]["id"]]
        else:
            most = rule.most(workload.largest_cohort(self._ledger.design))
            taken = list(islice(eligible, most))
        expected = [waiting.subject for waiting in taken]
        require(
            expected and subjects == expected,
            "it does not take the waiting subjects in order, as they were registered",
        )

        if cause == "early":
            self._rights.require_role(event, "investigator")
            require(source.get("reason"), "an early cut has no reason")
            self._note(event, f"cut the waiting list early: {source['reason']}")
        elif cause == "urgent":
            self._rights.require_role(event, *SITE_ROLES)
            self._note(event, "had a subject allocated alone, as urgent")
        else:
            require(event["actor"] == SERVICE_ACTOR, "a member made a cut that is a worker's")
            self._require_due(event, rule, taken, cause)

        for subject in subjects:
            del self._waiting[id_key(subject["id"])]

    def _require_due(
        self, event: Event, rule: WaitingList, taken: list[_WaitingSubject], cause: str
    ) -> None:
        """A cut that the service made must be one that the design called for."""
        since = taken[0].since
        due = rule.due(since, len(taken), workload.largest_cohort(self._ledger.design))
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
        self._notes.append(note_about(event, what))


def _site_key(subject_or_pause: Json) -> str:
    """The site's name, folded, or the empty string if there is none."""
    return fold(subject_or_pause.get("site") or "")
