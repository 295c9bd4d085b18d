"""Following a trial's log: each step must be allowed where it stands, and recompute the same."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from rerand import limits
from rerand.faults import InputError
from rerand.record import bundle, checkpoints, concealment, events
from rerand.record.events import Action
from rerand.record.ledger import STANDING, Ledger
from rerand.stats.allocation.algorithms import ALGORITHMS
from rerand.stats.allocation.coding import CodedCohort, code_subjects
from rerand.stats.design import Design
from rerand.stats.design.amending import check_amendment
from rerand.stats.values.checking import covariate_value
from rerand.text import id_key
from rerand.verify.allocations import AllocationChecker
from rerand.verify.archive import Archive
from rerand.verify.emergencies import Emergencies
from rerand.verify.enrollment import Enrollment
from rerand.verify.findings import Mismatch, compare, compare_old_values, count, examining, require
from rerand.verify.people import People
from rerand.verify.results import Effort, Results

Event = Mapping[str, Any]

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
_LEADS_TO = {Action.CLOSED: "closed", Action.LOCKED: "locked", Action.UNBLINDED: "unblinded"}
_NEWER = "it was written by a newer rerand. Install that version"
_SKEW = timedelta(minutes=5)
"""By which the clocks of two servers may differ without a note."""


class History:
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
        require(created["algorithm"] in ALGORITHMS, _NEWER)
        if seed is not None:
            committed = events.sha256(seed) == created["seed_commitment"]
            require(committed, "the revealed seed is not the one committed to here")
        self.ledger = Ledger(first)
        require(first["log"] == self.design.name, "the design is another trial's")
        secret = {events.INTERIM_PAYLOAD, *(events.SEALED_PAYLOADS if self.design.blinded else ())}
        may_withhold = secret if seed is None else set()
        require(
            may_withhold.issuperset(withheld), "payloads are withheld, but the trial is not blind"
        )
        self.archive, self.seed, self.withheld = archive, seed, withheld
        self.blinded_reader = "allocation" in withheld
        self.people = People(first)
        self.notes: list[str] = ["This is a practice trial"] if self.design.practice else []
        self.enrollment = Enrollment(self.ledger, self.people, self.notes)
        self.emergencies = Emergencies(self.ledger, self.people, self.notes)
        self.keys: set[str] = set()
        """The `id_key` of everyone enrolled."""
        self.promised: dict[int, dict[str, str]] = {}
        """The fingerprints that each waiting cohort's allocation must have."""
        self.state = "enrolling"
        self.allocations = AllocationChecker(created["algorithm"], seed, self.ledger.codec)
        self.cohorts: list[CodedCohort] = []
        self.allocated = self.draws = 0
        self.results = Results(self.ledger, self.cohorts, seed, effort)

    @property
    def design(self) -> Design:
        return self.ledger.design

    def follow(self, event: Event) -> None:
        require(event["action"] in list(Action)[1:], "this kind of event cannot stand here")
        action, data = Action(event["action"]), event["data"]
        allowed = self.state in _ALLOWED_IN.get(action, {self.state})
        require(allowed, f"this cannot happen in a trial that is {self.state}")
        ended = self.state == "unblinded"
        blind = self.design.blinded and not ended
        self.people.follow(event, blind=blind, ended=ended)
        now, before = (datetime.fromisoformat(e["time"]) for e in (event, self.ledger.last))
        if before - now > _SKEW:
            self.notes.append(f"Event {event['number']} is dated before the event before it")
        self.state = _LEADS_TO.get(action, self.state)
        for name in event["commitments"]:
            if name in self.withheld:
                require(name not in event["payloads"], f"its {name} payload should be withheld")
            else:
                require(name in event["payloads"], f"its {name} payload is missing")
        bodies = {name: payload["body"] for name, payload in event["payloads"].items()}
        self.enrollment.follow(event, bodies)
        match action:
            case Action.AMENDED:
                self._amended(event)
            case Action.SUBMITTED:
                self._submitted(data, bodies["subjects"])
            case Action.ALLOCATED:
                self._allocated(data, bodies)
            case Action.SUBJECT_CHANGED:
                self._changed(bodies["change"])
            case Action.SUBJECT_UNBLINDED:
                self.emergencies.unblinded(event, bodies, allocated=self.allocated, blind=blind)
            case Action.DISCLOSED if "arm" in bodies:
                self.emergencies.looked_up(event, bodies["arm"])
            case Action.CHECKPOINT_MISSING:
                self._checkpoint_missing(event)
            case Action.RECOVERED:
                if first_lost := data.get("unrecoverable_from"):
                    self.notes.append(
                        f"Event {event['number']}: {event['actor']} recorded that the cohorts "
                        f"which a restore lost, from {first_lost} on, could not be brought back. "
                        "Their subjects may have been dosed, and may have been randomized again"
                    )
                compare("the number of cohorts", data["cohorts"], len(self.cohorts))
                self.notes.append(
                    f"Event {event['number']}: {event['actor']} let the trial go on after a "
                    "restore, which may have lost events"
                )
            case Action.CLOSED:
                totals = {"cohorts": len(self.cohorts), "enrolled": len(self.ledger.subjects)}
                compare("the count of", data, totals)
            case Action.SEALED:
                require(self.allocated == len(self.cohorts), "a cohort was never allocated")
                self.results.seal(data, bodies.get("reference", {}))
            case Action.OUTCOMES_RECORDED:
                self._outcomes(event, bodies["outcomes"])
                self.emergencies.outcomes(event, bodies["outcomes"])
            case Action.UNBLINDED:
                require(
                    self.results.sealed, "the seed was revealed before the reference set was sealed"
                )
            case Action.ANALYSIS_REQUESTED:
                self.results.request(data, allocated=self.allocated, unblinded=ended)
                if not ended:
                    self.notes.append(
                        f"Event {event['number']}: {event['actor']} took an interim look"
                    )
            case Action.ANALYSIS_COMPLETED:
                self.results.complete(event)
            case Action.EXPORTED:
                require(data.get("layout", 1) in range(1, bundle.LAYOUT + 1), _NEWER)
        self.ledger.apply(event)

    def _checkpoint_missing(self, event: Event) -> None:
        checkpoint = event["data"]["checkpoint"]
        signed = checkpoints.is_signed_by(self.ledger.created["public_key"], checkpoint)
        require(signed, "the trial did not sign the checkpoint that it says is missing")
        what = "a checkpoint"
        if "cohort" in checkpoint:
            what = f"the receipt of cohort {checkpoint['cohort']}"
        self.notes.append(
            f"Event {event['number']}: the log was found to lack {what}, signed at "
            f"{checkpoint['time']} as event {checkpoint['length']}"
        )

    def _amended(self, event: Event) -> None:
        data, number = event["data"], len(self.ledger.designs) + 1
        try:
            changes = check_amendment(self.design, Design.model_validate(data["design"]))
        except InputError as error:
            raise Mismatch(f"no amendment may do this: {error.faults[0]}") from None
        require(data["reason"], "an amendment has no reason")
        compare("its version", data["design_version"], number)
        compare("its first cohort", data["first_cohort"], len(self.cohorts) + 1)
        compare("its list of changes:", data["changed"], sorted(change.key for change in changes))
        if all(change.is_prespecification for change in changes):
            self.people.require_role(event, "investigator", "statistician")
        else:
            self.people.require_role(event, "investigator")
            require(self.state == "enrolling", "after closing, only the analyses can be amended")
        if any(change.is_prespecification for change in changes):
            require(not self.people.is_monitor(event["actor"]), "a monitor pre-specified this")
        self.notes.append(
            f"Event {event['number']}: {event['actor']} amended the design to version {number} "
            f"({', '.join(data['changed']) or 'no change'}): {data['reason']}"
        )

    def _submitted(self, data: Event, body: Event) -> None:
        subjects, number = body["subjects"], len(self.cohorts) + 1
        heading = {
            "cohort": number,
            "size": len(subjects),
            "design_version": len(self.ledger.designs),
        }
        compare("its", {key: data[key] for key in data if key != "receipt"}, heading)
        promised = self.promised[number] = {}
        if receipt := data.get("receipt"):
            signed = checkpoints.is_signed_by(self.ledger.created["public_key"], receipt)
            require(signed and receipt["cohort"] == number, "its receipt is not this cohort's")
            promised |= receipt["fingerprints"]
            self.notes.append(
                f"Cohort {number} was lost in a restore, and entered again with its receipt"
            )
        if self.seed:
            found = concealment.subjects_fingerprint(self.seed, heading, subjects)
            require(promised.setdefault("subjects", found) == found, "it differs from its receipt")
            if self.design.blinded:
                places = range(len(self.ledger.subjects), len(self.ledger.subjects) + len(subjects))
                codes = [concealment.allocation_code(self.seed, place) for place in places]
                compare("allocation code", body["codes"], codes)
        require(1 <= len(subjects) <= limits.COHORT_SUBJECTS, "no cohort can have this size")
        self.keys.update(id_key(subject["id"]) for subject in subjects)
        fresh = len(self.keys) == len(self.ledger.subjects) + len(subjects)
        require(fresh, "it enrolls a subject for the second time")
        values = [
            {
                c.name: covariate_value(c, subject["covariates"][c.name])
                for c in self.design.covariates
            }
            for subject in subjects
        ]
        self.cohorts.append(CodedCohort(self.design, code_subjects(self.design, values)))

    def _allocated(self, data: Event, bodies: Event) -> None:
        number, self.allocated = data["cohort"], self.allocated + 1
        require(number == self.allocated <= len(self.cohorts), "a cohort is allocated out of turn")
        compare("its design version", data["design_version"], self.ledger.versions[number - 1])
        promised, name = self.promised.pop(number), bundle.draws_name(number)
        if not self.blinded_reader:
            with examining(f"cohort {number} ({name})"), self.archive.open(name) as file:
                cohort, payload = self.cohorts[number - 1], bodies["allocation"]
                self.draws += self.allocations.check(cohort, payload, file)
            if self.seed:
                found = concealment.arms_fingerprint(self.seed, number, payload["assignment"])
                require(promised.setdefault("arms", found) == found, "it differs from its receipt")
        compare("the fingerprint of the", data["fingerprints"], data["fingerprints"] | promised)

    def _changed(self, body: Event) -> None:
        entry, now = self.ledger.subjects[body["id"]], body["now"]
        require(body["reason"], "a change has no reason")
        was: dict[str, Any] = {key: getattr(entry, key) for key in now.keys() & STANDING}
        if "covariates" in now:
            known = entry.covariates | entry.corrections
            was["covariates"] = {name: known[name] for name in now["covariates"]}
        compare_old_values(body["id"], body["was"], was)

    def _outcomes(self, event: Event, body: Event) -> None:
        columns, amended = self.design.outcome_columns, 0
        for subject in body["subjects"]:
            require(subject["id"] in self.ledger.subjects, "it names a subject who is not enrolled")
            require(
                bool(subject.get("patient")) == bool(self.design.clusters), "a patient is amiss"
            )
            known = self.ledger.subjects[subject["id"]].outcomes.get(subject.get("patient", ""), {})
            for name, value in subject["outcomes"].items():
                require(columns[name].admits(value), "an outcome is not of its kind")
            was = {name: known[name] for name in subject["outcomes"] if known.get(name) is not None}
            require(not was or body["reason"], "an amendment has no reason")
            compare_old_values(subject["id"], subject.get("was", {}), was)
            amended += len(was)
        counts = {"subjects": len(body["subjects"]), "amended": amended}
        compare("the count of", event["data"], counts)
        if amended:
            self.notes.append(
                f"Event {event['number']}: {event['actor']} changed "
                f"{count(amended, 'recorded outcome value')}: {body['reason']}"
            )
