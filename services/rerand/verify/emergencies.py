"""Checking emergency unblindings, and pointing out those that an auditor should ask about."""

from collections import defaultdict
from itertools import islice

from rerand.record.emergencies import given_away_under, is_many
from rerand.record.events import Bodies, Event, Json
from rerand.record.ledger import Ledger, LedgerSubject
from rerand.verify.findings import Mismatch, compare, count, note_about, require
from rerand.verify.rights import SITE_ROLES, RightsChecker


class EmergencyChecker:
    """Each arm that was shown must be the true one, and shown to someone who may see it."""

    def __init__(self, ledger: Ledger, rights: RightsChecker, notes: list[str]) -> None:
        self._ledger = ledger
        self._rights = rights
        self._notes = notes
        self._arms_known_to: dict[str, set[str]] = defaultdict(set)
        """For each person, the subjects whose arms they learned while the trial was blind."""
        self._no_longer_blind: set[str] = set()
        self._subjects_by_code: dict[str | None, LedgerSubject] = {}

    def unblinded(self, event: Event, bodies: Bodies, *, allocated: int, blind: bool) -> None:
        """Check one emergency, given how many cohorts had been allocated by then."""
        emergency = bodies["emergency"]
        subject = self._ledger.subjects[emergency["id"]]
        require(emergency["reason"], "an emergency has no reason")
        require(subject.cohort <= allocated, "the subject had no arm yet")
        compare("its cohort", event["data"]["cohort"], subject.cohort)

        is_code_break = event["data"].get("code_break") is True
        allowed_roles = list(SITE_ROLES)
        if is_code_break:
            allowed_roles.append("pharmacist")
        with self._rights.unless_entered_late(event):
            self._rights.require_role(event, *allowed_roles)
            self._rights.require_sites(event, [subject.site])

        require("arm" in event["commitments"], "it does not record the arm that was shown")
        if "arm" in bodies:
            self._require_true_arm(subject, bodies["arm"]["arm"])
            self._check_given_away(subject, bodies)

        if is_code_break:
            told = emergency["told"]
            what = f"recorded that {told} learned a subject's arm from a code-break list"
        else:
            told = event["actor"]
            what = "unblinded a subject"
        self._note_emergency(event, what, blind=blind)
        if blind:
            self._count_known_arm(event, told, subject.id)

    def looked_up(self, event: Event, look_up: Json) -> None:
        """Check the look-up of a code, if this reader is given the code and its arm."""
        subject = self._subject_with_code(look_up["code"])
        with self._rights.unless_entered_late(event):
            if subject is None:
                raise Mismatch("no subject has the code that was looked up")
            self._require_true_arm(subject, look_up["arm"])
            self._rights.require_sites(event, [subject.site])

    def outcomes_recorded(self, event: Event, body: Json) -> None:
        """Note whoever records the outcome of a subject whose arm they know."""
        recorded = {row["id"] for row in body["subjects"]}
        known = recorded & self._arms_known_to[event["actor"]]
        if known:
            what = f"recorded outcomes of {count(len(known), 'subject')} whom they had unblinded"
            self._notes.append(note_about(event, what))

    def _subject_with_code(self, code: str) -> LedgerSubject | None:
        indexed = len(self._subjects_by_code)
        if indexed < len(self._ledger.subjects):
            for subject in islice(self._ledger.subjects.values(), indexed, None):
                self._subjects_by_code[subject.code] = subject
        return self._subjects_by_code.get(code)

    def _require_true_arm(self, subject: LedgerSubject, shown: object) -> None:
        codec = self._ledger.codec
        arm_count = len(self._ledger.design.arms)
        is_true = subject.arm is not None and shown == codec.encode_arm(subject.arm, arm_count)
        require(is_true, "the wrong arm was shown")

    def _check_given_away(self, subject: LedgerSubject, bodies: Bodies) -> None:
        cohort = self._ledger.cohorts[subject.cohort - 1]
        group = [other for other in cohort if other.group == subject.group]
        arms = {other.id: other.arm or 0 for other in group}
        known = {other.id for other in group if other.emergency_unblinded} | {subject.id}
        recomputed = given_away_under(self._ledger.design_of(subject.cohort), arms, known)
        recorded = (bodies["emergency"]["gives_away"], bodies["arm"]["gives_away"])
        require(recorded == recomputed, "it is wrong about whom it gives away")

    def _note_emergency(self, event: Event, what: str, *, blind: bool) -> None:
        happened_at = event["data"].get("happened_at")
        if happened_at:
            what += f" at {happened_at}, which entered the log later"
        if blind and self._rights.is_awaiting_reapproval(event["actor"]):
            what += ", after their account was reset and before anyone approved their return"
        self._notes.append(note_about(event, what))

    def _count_known_arm(self, event: Event, told: str, subject_id: str) -> None:
        known = self._arms_known_to[told]
        known.add(subject_id)
        enrolled = len(self._ledger.subjects)
        if told not in self._no_longer_blind and is_many(len(known), enrolled):
            self._no_longer_blind.add(told)
            self._notes.append(
                f"Event {event['number']}: {told} has now unblinded {len(known):,} of the "
                f"{enrolled:,} subjects, and no longer counts as blind"
            )
