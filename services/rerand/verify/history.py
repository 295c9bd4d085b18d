"""Following a trial's log: each step must be allowed where it stands, and recompute the same."""

from datetime import datetime, timedelta

from rerand.record import bundle, checkpoints, events
from rerand.record.events import Action, Bodies, Event, bodies_of
from rerand.record.ledger import Ledger
from rerand.stats.allocation.algorithms import ALGORITHMS
from rerand.stats.design import Design
from rerand.stats.design.editions import EDITIONS
from rerand.verify.archive import Archive
from rerand.verify.changes import ChangeChecker
from rerand.verify.cohorts import CohortChecker
from rerand.verify.concealed import ConcealedKeyChecker
from rerand.verify.emergencies import EmergencyChecker
from rerand.verify.enrollment import EnrollmentChecker
from rerand.verify.findings import compare, note_about, require
from rerand.verify.results import Effort, ResultChecker
from rerand.verify.rights import RightsChecker

_ALLOWED_IN = {
    Action.SUBMITTED: {"enrolling"},
    Action.AMENDED: {"enrolling", "closed"},
    Action.PAUSED: {"enrolling"},
    Action.RESUMED: {"enrolling"},
    Action.REGISTERED: {"enrolling"},
    Action.CLOSED: {"enrolling"},
    Action.SEALED: {"closed", "locked"},
    Action.OUTCOMES_RECORDED: {"enrolling", "closed"},
    Action.SUBJECT_CHANGED: {"enrolling", "closed"},
    Action.RECOVERED: {"enrolling", "closed", "locked"},
    Action.LOCKED: {"closed"},
    Action.UNBLINDED: {"locked"},
}
"""The states of the trial in which an action may be taken. Other actions may be taken in any."""

_LEADS_TO = {Action.CLOSED: "closed", Action.LOCKED: "locked", Action.UNBLINDED: "unblinded"}
_LATER_ACTIONS = [action for action in Action if action != Action.CREATED]
_NEWER = "it was written by a newer rerand. Install that version"
_CLOCK_SKEW = timedelta(minutes=5)
"""How far the clocks of two servers may differ without a note."""


class History:
    """A trial's log as far as it has been checked. Give it each later event with `follow`.

    `seed` is None if the log never reveals it. `withheld` names the payloads that the bundle's
    reader was not given.
    """

    def __init__(
        self,
        archive: Archive,
        first: Event,
        seed: bytes | None,
        withheld: list[str],
        effort: Effort,
    ) -> None:
        require(first["action"] == Action.CREATED, "a log must begin with the trial's creation")
        created = first["data"]
        _require_known_versions(first)
        if seed is not None:
            is_committed = events.sha256(seed) == created["seed_commitment"]
            require(is_committed, "the revealed seed is not the one committed to here")

        self.ledger = Ledger(first)
        require(first["log"] == self.design.name, "the design is another trial's")
        require(not self.design.closed_arms, "no trial can begin with a closed arm")
        self.seed = seed
        self._withheld = withheld
        self._check_withheld()
        self._check_payloads_present(first)

        self.state = "enrolling"
        self._interim_looks = 0
        self.blinded_reader = "allocation" in withheld
        self.notes: list[str] = []
        if self.design.practice:
            self.notes.append("This is a practice trial")

        self.rights = RightsChecker(first)
        self.concealed = ConcealedKeyChecker(self.ledger, self.rights, self.notes)
        self.cohorts = CohortChecker(
            self.ledger, archive, seed, self.notes, blinded_reader=self.blinded_reader
        )
        self.results = ResultChecker(self.ledger, self.cohorts.coded, seed, effort)
        self._enrollment = EnrollmentChecker(self.ledger, self.rights, self.notes)
        self._changes = ChangeChecker(self.ledger, self.rights, self.notes)
        self._emergencies = EmergencyChecker(self.ledger, self.rights, self.notes)

    @property
    def design(self) -> Design:
        return self.ledger.design

    @property
    def _is_unblinded(self) -> bool:
        return self.state == "unblinded"

    @property
    def _is_blind(self) -> bool:
        return self.design.blinded and not self._is_unblinded

    def follow(self, event: Event) -> None:
        """Check the next event against the trial as it stood before, and then take it in."""
        action = event["action"]
        require(action in _LATER_ACTIONS, "this kind of event cannot stand here")
        is_allowed = action not in _ALLOWED_IN or self.state in _ALLOWED_IN[action]
        require(is_allowed, f"this cannot happen in a trial that is {self.state}")

        self.rights.follow(event, blind=self._is_blind, ended=self._is_unblinded)
        self._check_time(event)
        self._check_payloads_present(event)
        self.concealed.follow(event, enrolling=self.state == "enrolling")
        bodies = bodies_of(event)
        self._enrollment.follow(event, bodies)
        self._check_content(event, bodies)

        self.state = _LEADS_TO.get(action, self.state)
        self.ledger.apply(event)

    def _check_withheld(self) -> None:
        may_be_withheld = set()
        if self.seed is None:
            may_be_withheld = events.secret_payloads(blind=self.design.blinded)
            may_be_withheld.add(events.CONCEALED_PAYLOAD)
        require(
            may_be_withheld.issuperset(self._withheld),
            "payloads are withheld, but the trial is not blind",
        )

    def _check_time(self, event: Event) -> None:
        time = datetime.fromisoformat(event["time"])
        previous_time = datetime.fromisoformat(self.ledger.last["time"])
        if previous_time - time > _CLOCK_SKEW:
            self.notes.append(f"Event {event['number']} is dated before the event before it")

    def _check_payloads_present(self, event: Event) -> None:
        for name in event["commitments"]:
            if name in self._withheld:
                require(name not in event["payloads"], f"its {name} payload should be withheld")
            else:
                require(name in event["payloads"], f"its {name} payload is missing")

    def _check_content(self, event: Event, bodies: Bodies) -> None:
        data = event["data"]
        match event["action"]:
            case Action.AMENDED:
                enrolling = self.state == "enrolling"
                self._changes.amended(event, enrolling=enrolling, interim_looks=self._interim_looks)
            case Action.SUBMITTED:
                self.cohorts.submitted(data, bodies["subjects"])
            case Action.ALLOCATED:
                self.cohorts.allocated(data, bodies)
            case Action.SUBJECT_CHANGED:
                self._changes.subject_changed(bodies["change"])
            case Action.SUBJECT_UNBLINDED:
                allocated = self.cohorts.allocated_count
                self._emergencies.unblinded(
                    event, bodies, allocated=allocated, blind=self._is_blind
                )
            case Action.DISCLOSED if "arm" in bodies:
                self._emergencies.looked_up(event, bodies["arm"])
            case Action.CHECKPOINT_MISSING:
                self._checkpoint_missing(event)
            case Action.RECOVERED:
                self._recovered(event)
            case Action.CLOSED:
                self.cohorts.closed(data)
            case Action.SEALED:
                require(self.cohorts.pending_count == 0, "a cohort was never allocated")
                self.results.sealed(data, bodies.get("reference", {}))
            case Action.OUTCOMES_RECORDED:
                self._changes.outcomes_recorded(event, bodies["outcomes"])
                self._emergencies.outcomes_recorded(event, bodies["outcomes"])
            case Action.UNBLINDED:
                is_sealed = self.results.is_sealed
                require(is_sealed, "the seed was revealed before the reference set was sealed")
            case Action.ANALYSIS_REQUESTED:
                allocated = self.cohorts.allocated_count
                self.results.requested(data, allocated=allocated, unblinded=self._is_unblinded)
                if not self._is_unblinded:
                    self._interim_looks += 1
                    self.notes.append(note_about(event, "took an interim look"))
            case Action.ANALYSIS_COMPLETED:
                self.results.completed(event)
            case Action.EXPORTED:
                require(data.get("layout", 1) in range(1, bundle.LAYOUT + 1), _NEWER)

    def _checkpoint_missing(self, event: Event) -> None:
        checkpoint = event["data"]["checkpoint"]
        is_signed = checkpoints.is_signed_by(self.ledger.created["public_key"], checkpoint)
        require(is_signed, "the trial did not sign the checkpoint that it says is missing")
        what = "a checkpoint"
        if "cohort" in checkpoint:
            what = f"the receipt of cohort {checkpoint['cohort']}"
        self.notes.append(
            f"Event {event['number']}: the log was found to lack {what}, signed at "
            f"{checkpoint['time']} as event {checkpoint['length']}"
        )

    def _recovered(self, event: Event) -> None:
        first_lost = event["data"].get("unrecoverable_from")
        if first_lost:
            what = (
                f"recorded that the cohorts which a restore lost, from {first_lost} on, could not "
                "be brought back. Their subjects may have been dosed, and may have been "
                "randomized again"
            )
            self.notes.append(note_about(event, what))
        compare("the number of cohorts", event["data"]["cohorts"], len(self.ledger.cohorts))
        what = "let the trial go on after a restore, which may have lost events"
        self.notes.append(note_about(event, what))


def _require_known_versions(first: Event) -> None:
    """The format is not checked here, since the log could not have been read without its codec."""
    algorithm = first["data"]["algorithm"]
    require(algorithm in ALGORITHMS, f"it uses algorithm {algorithm!r:.20}, so {_NEWER}")
    edition = first["data"]["design"].get("edition", 1)
    require(edition in EDITIONS, f"its design is of edition {edition!r:.20}, so {_NEWER}")
