"""Checking emergency unblindings, and pointing out those that an auditor should ask about."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import islice
from typing import Any

from rerand.record.emergencies import given_away, is_many
from rerand.record.ledger import Entry, Ledger
from rerand.verify.findings import compare, count, require
from rerand.verify.people import AT_SITES, People

Event = Mapping[str, Any]


class Emergencies:
    def __init__(self, ledger: Ledger, people: People, notes: list[str]) -> None:
        self._ledger, self._people, self._notes = ledger, people, notes
        self._seen: dict[str, set[str]] = defaultdict(set)
        """Whom each member unblinded while the trial was blind."""
        self._no_longer_blind: set[str] = set()
        self._by_code: dict[str | None, Entry] = {}

    def unblinded(self, event: Event, bodies: Event, *, allocated: int, blind: bool) -> None:
        said, actor, ledger = bodies["emergency"], event["actor"], self._ledger
        entry = ledger.subjects[said["id"]]
        require(said["reason"], "an emergency has no reason")
        require(entry.cohort <= allocated, "the subject had no arm yet")
        compare("its cohort", event["data"]["cohort"], entry.cohort)
        by_list = event["data"].get("code_break") is True
        with self._people.unless_entered_late(event):
            self._people.require_role(event, *AT_SITES, *(["pharmacist"] if by_list else []))
            self._people.require_sites(event, [entry.site])
        require("arm" in event["commitments"], "it does not record the arm that was shown")
        if "arm" in bodies:
            require(self._is_arm_of(entry, bodies["arm"]["arm"]), "the wrong arm was shown")
            mates = [e for e in ledger.cohorts[entry.cohort - 1] if e.group == entry.group]
            known = {entry.id, *(mate.id for mate in mates if mate.emergency_unblinded)}
            found = given_away({m.id: m.arm or 0 for m in mates}, known, ledger.design.share)
            recorded = (said["gives_away"], bodies["arm"]["gives_away"])
            require(recorded == found, "it is wrong about whom it gives away")

        doubt = ", after their account was reset and before anyone approved their return"
        doubted = blind and self._people.is_doubted(actor)
        told = said["told"] if by_list else actor
        what = "unblinded a subject"
        if by_list:
            what = f"recorded that {told} learned a subject's arm from a code-break list"
        if happened_at := event["data"].get("happened_at"):
            what += f" at {happened_at}, which entered the log later"
        self._note(event, what + (doubt if doubted else ""))
        if blind:
            self._count(event, told, entry.id)

    def looked_up(self, event: Event, body: Event) -> None:
        """Of a look-up whose code and arm this reader is given."""
        if len(self._by_code) < len(self._ledger.subjects):
            recent = islice(self._ledger.subjects.values(), len(self._by_code), None)
            self._by_code.update((entry.code, entry) for entry in recent)
        entry = self._by_code.get(body["code"])
        with self._people.unless_entered_late(event):
            require(entry, "no subject has the code that was looked up")
            assert entry
            require(self._is_arm_of(entry, body["arm"]), "the wrong arm was shown")
            self._people.require_sites(event, [entry.site])

    def _count(self, event: Event, told: str, subject: str) -> None:
        seen = self._seen[told]
        seen.add(subject)
        enrolled = len(self._ledger.subjects)
        if told not in self._no_longer_blind and is_many(len(seen), enrolled):
            self._no_longer_blind.add(told)
            self._notes.append(
                f"Event {event['number']}: {told} has now unblinded {len(seen):,} of the "
                f"{enrolled:,} subjects, and no longer counts as blind"
            )

    def outcomes(self, event: Event, body: Event) -> None:
        if known := self._seen[event["actor"]] & {subject["id"] for subject in body["subjects"]}:
            whom = f"{count(len(known), 'subject')} whom they had unblinded"
            self._note(event, f"recorded outcomes of {whom}")

    def _note(self, event: Event, what: str) -> None:
        self._notes.append(f"Event {event['number']}: {event['actor']} {what}")

    def _is_arm_of(self, entry: Entry, recorded: object) -> bool:
        return entry.arm is not None and recorded == self._ledger.codec.encode_arm(entry.arm)
