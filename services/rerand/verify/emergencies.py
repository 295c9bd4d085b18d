"""Checking emergency unblindings, and pointing out those that an auditor should ask about."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from rerand.formats.emergencies import given_away, is_many
from rerand.formats.ledger import Ledger
from rerand.verify.findings import compare, count, require
from rerand.verify.people import People

Event = Mapping[str, Any]


class Emergencies:
    def __init__(self, ledger: Ledger, people: People, notes: list[str]) -> None:
        self._ledger, self._people, self._notes = ledger, people, notes
        self._seen: dict[str, set[str]] = defaultdict(set)
        """Whom each member unblinded while the trial was blind."""
        self._no_longer_blind: set[str] = set()

    def unblinded(self, event: Event, bodies: Event, *, allocated: int, blind: bool) -> None:
        said, actor, ledger = bodies["emergency"], event["actor"], self._ledger
        entry = ledger.subjects[said["id"]]
        require(said["reason"], "an emergency has no reason")
        require(entry.cohort <= allocated, "the subject had no arm yet")
        compare("its cohort", event["data"]["cohort"], entry.cohort)
        self._people.require_sites(event, [entry.site])
        require("arm" in event["commitments"], "it does not record the arm that was shown")
        if "arm" in bodies:
            require(bodies["arm"]["arm"] == entry.arm, "the wrong arm was shown")
            mates = [e for e in ledger.cohorts[entry.cohort - 1] if e.group == entry.group]
            known = {entry.id, *(mate.id for mate in mates if mate.emergency_unblinded)}
            found = given_away({m.id: m.arm or 0 for m in mates}, known, ledger.design.share)
            recorded = (said["gives_away"], bodies["arm"]["gives_away"])
            require(recorded == found, "it is wrong about whom it gives away")

        doubt = ", after their account was reset and before anyone approved their return"
        doubted = blind and self._people.is_doubted(actor)
        self._note(event, f"unblinded a subject{doubt if doubted else ''}")
        if blind:
            (seen := self._seen[actor]).add(entry.id)
            if actor not in self._no_longer_blind and is_many(len(seen), len(ledger.subjects)):
                self._no_longer_blind.add(actor)
                share = f"{len(seen):,} of the {len(ledger.subjects):,} subjects"
                self._note(event, f"has now unblinded {share}, and no longer counts as blind")

    def outcomes(self, event: Event, body: Event) -> None:
        if known := self._seen[event["actor"]] & {subject["id"] for subject in body["subjects"]}:
            whom = f"{count(len(known), 'subject')} whom they had unblinded"
            self._note(event, f"recorded outcomes of {whom}")

    def _note(self, event: Event, what: str) -> None:
        self._notes.append(f"Event {event['number']}: {event['actor']} {what}")
