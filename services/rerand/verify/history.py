"""Following a trial's log: each step must be allowed where it stands, and recompute the same."""

from collections.abc import Mapping
from typing import Any

from rerand import limits
from rerand.faults import InputError
from rerand.formats import bundle, checkpoints, concealment, events
from rerand.formats.events import Action
from rerand.formats.ledger import STANDING, Ledger
from rerand.stats import plain, rules
from rerand.stats.coding import Cohort, code_subjects
from rerand.stats.design import Design
from rerand.stats.design.amending import check_amendment
from rerand.stats.stage import Stages
from rerand.stats.values import covariate_value
from rerand.verify.allocations import check_allocation
from rerand.verify.archive import Archive
from rerand.verify.enrollment import Enrollment
from rerand.verify.findings import Mismatch, compare, examining, require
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
    Action.RECOVERED: {"enrolling"},
    Action.LOCKED: {"closed"},
    Action.UNBLINDED: {"locked"},
}
_LEADS_TO = {Action.CLOSED: "closed", Action.LOCKED: "locked", Action.UNBLINDED: "unblinded"}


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
        known = (created["format"], created["algorithm"]) == (events.FORMAT, rules.ALGORITHM)
        require(known, "it was written by a newer rerand. Install that version")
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
        self.people = People(first["actor"])
        self.notes: list[str] = ["This is a practice trial"] if self.design.practice else []
        self.enrollment = Enrollment(self.ledger, self.people, self.notes)
        self.promised: dict[int, dict[str, str]] = {}
        """The fingerprints that each waiting cohort's allocation must have."""
        self.state = "enrolling"
        self.stages, self.run = Stages(), plain.Run(seed)
        self.cohorts: list[Cohort] = []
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
        blind = self.design.blinded and self.state != "unblinded"
        self.people.follow(event, blind=blind, has_arms=bool(self.cohorts))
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
                arm = self.ledger.subjects[bodies["emergency"]["id"]].arm
                require(
                    "arm" in self.withheld or bodies["arm"]["arm"] == arm, "the wrong arm was shown"
                )
                self.notes.append(f"Event {event['number']}: {event['actor']} unblinded a subject")
            case Action.RECOVERED:
                compare("the number of cohorts", data["cohorts"], len(self.cohorts))
                self.notes.append(
                    f"Event {event['number']}: {event['actor']} resumed enrollment after a "
                    "restore, which may have lost events"
                )
            case Action.CLOSED:
                totals = {"cohorts": len(self.cohorts), "enrolled": len(self.ledger.subjects)}
                compare("the count of", data, totals)
            case Action.SEALED:
                require(self.allocated == len(self.cohorts), "a cohort was never allocated")
                self.results.seal(data, bodies.get("reference", {}))
            case Action.OUTCOMES_RECORDED:
                self._outcomes(bodies["outcomes"])
            case Action.UNBLINDED:
                require(
                    self.results.sealed, "the seed was revealed before the reference set was sealed"
                )
            case Action.ANALYSIS_REQUESTED:
                unblinded = self.state == "unblinded"
                self.results.request(data, allocated=self.allocated, unblinded=unblinded)
                if not unblinded:
                    self.notes.append(
                        f"Event {event['number']}: {event['actor']} took an interim look"
                    )
            case Action.ANALYSIS_COMPLETED:
                self.results.complete(event)
        self.ledger.apply(event)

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
        ids = {subject["id"] for subject in subjects}
        fresh = len(ids) == len(subjects) and not any(i in self.ledger.subjects for i in ids)
        require(fresh, "it enrolls a subject for the second time")
        values = [
            {
                c.name: covariate_value(c, subject["covariates"][c.name])
                for c in self.design.covariates
            }
            for subject in subjects
        ]
        self.cohorts.append(Cohort(self.design, code_subjects(self.design, values)))

    def _allocated(self, data: Event, bodies: Event) -> None:
        number, self.allocated = data["cohort"], self.allocated + 1
        require(number == self.allocated <= len(self.cohorts), "a cohort is allocated out of turn")
        promised, name = self.promised.pop(number), bundle.draws_name(number)
        if not self.blinded_reader:
            with examining(f"cohort {number} ({name})"), self.archive.open(name) as file:
                cohort, payload = self.cohorts[number - 1], bodies["allocation"]
                stage = self.stages.next(cohort)
                self.draws += check_allocation(self.run, stage, cohort, payload, file)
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
        compare("the old value of", body["was"], was, values=False)

    def _outcomes(self, body: Event) -> None:
        columns = self.design.outcome_columns
        for subject in body["subjects"]:
            require(subject["id"] in self.ledger.subjects, "it names a subject who is not enrolled")
            require(
                bool(subject.get("patient")) == bool(self.design.clusters), "a patient is amiss"
            )
            known = self.ledger.subjects[subject["id"]].outcomes.get(subject.get("patient", ""), {})
            for name, value in subject["outcomes"].items():
                require(columns[name].admits(value), "an outcome is not of its kind")
                require(known.get(name) is None or body["reason"], "an amendment has no reason")
