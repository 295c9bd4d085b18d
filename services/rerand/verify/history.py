"""Following a trial's log: each step must be allowed where it stands, and recompute the same."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerand import limits
from rerand.formats import bundle, checkpoints, concealment, events
from rerand.formats.events import Action
from rerand.formats.ledger import STANDING, Ledger
from rerand.stats import plain, rules
from rerand.stats.analysis import analyse
from rerand.stats.arrays import Floats, pack
from rerand.stats.coding import code_subjects
from rerand.stats.reference import Reference, blocks
from rerand.stats.values import covariate_value, outcome_value
from rerand.verify.allocations import check_allocation
from rerand.verify.archive import Archive
from rerand.verify.findings import Mismatch, compare, examining, require
from rerand.verify.people import People

Event = Mapping[str, Any]

_ALLOWED_IN = {
    Action.SUBMITTED: {"enrolling"},
    Action.CLOSED: {"enrolling"},
    Action.SEALED: {"closed", "locked"},
    Action.OUTCOMES_RECORDED: {"enrolling", "closed"},
    Action.SUBJECT_CHANGED: {"enrolling", "closed"},
    Action.RECOVERED: {"enrolling"},
    Action.LOCKED: {"closed"},
    Action.UNBLINDED: {"locked"},
    Action.ANALYSIS_REQUESTED: {"unblinded"},
}
_LEADS_TO = {Action.CLOSED: "closed", Action.LOCKED: "locked", Action.UNBLINDED: "unblinded"}


@dataclass(frozen=True)
class Effort:
    threads: int
    plain_runs: int
    """How many runs of the reference set are replayed with the plain implementation too."""


class History:
    def __init__(
        self, archive: Archive, first: Event, seed: bytes | None, withheld: bool, effort: Effort
    ) -> None:
        require(first["action"] == Action.CREATED, "a log must begin with the trial's creation")
        created = first["data"]
        known = (created["format"], created["algorithm"]) == (events.FORMAT, rules.ALGORITHM)
        require(known, "it was written by a newer rerand. Install that version")
        if seed is not None:
            committed = events.sha256(seed) == created["seed_commitment"]
            require(committed, "the revealed seed is not the one committed to here")
        self.ledger = Ledger(first)
        self.design = self.ledger.design
        require(first["log"] == self.design.name, "the design is another trial's")
        may_withhold = self.design.blinded and seed is None
        require(may_withhold or not withheld, "payloads are withheld, but the trial is not blind")
        self.archive, self.seed, self.withheld, self.effort = archive, seed, withheld, effort
        self.people = People(first["actor"])
        self.notes: list[str] = []
        self.promised: dict[int, dict[str, str]] = {}
        """The fingerprints that each waiting cohort's allocation must have."""
        self.state = "enrolling"
        self.run = plain.Run(self.design)
        self.cohorts: list[Floats] = []
        self.allocated = self.draws = 0
        self.sealed = False
        self.reference: Reference | None = None
        self.requests: dict[int, Event] = {}
        self.analyses: list[dict[str, Any]] = []

    def follow(self, event: Event) -> None:
        require(event["action"] in list(Action)[1:], "this kind of event cannot stand here")
        action, data = Action(event["action"]), event["data"]
        allowed = self.state in _ALLOWED_IN.get(action, {self.state})
        require(allowed, f"this cannot happen in a trial that is {self.state}")
        blind = self.design.blinded and self.state != "unblinded"
        self.people.follow(event, blind=blind, has_arms=bool(self.cohorts))
        self.state = _LEADS_TO.get(action, self.state)
        for name in event["commitments"]:
            if self.withheld and name in events.SEALED_PAYLOADS:
                require(name not in event["payloads"], f"its {name} payload should be withheld")
            else:
                require(name in event["payloads"], f"its {name} payload is missing")
        bodies = {name: payload["body"] for name, payload in event["payloads"].items()}
        match action:
            case Action.SUBMITTED:
                self._submitted(data, bodies["subjects"])
            case Action.ALLOCATED:
                self._allocated(data, bodies)
            case Action.SUBJECT_CHANGED:
                self._changed(bodies["change"])
            case Action.SUBJECT_UNBLINDED:
                arm = self.ledger.subjects[bodies["emergency"]["id"]].arm
                require(self.withheld or bodies["arm"]["arm"] == arm, "the wrong arm was shown")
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
                self._sealed(data, {} if self.withheld else bodies["reference"])
            case Action.OUTCOMES_RECORDED:
                self._outcomes(bodies["outcomes"])
            case Action.UNBLINDED:
                require(self.sealed, "the seed was revealed before the reference set was sealed")
            case Action.ANALYSIS_REQUESTED:
                self.requests[data["analysis"]] = data["request"]
            case Action.ANALYSIS_COMPLETED:
                self._analysed(data["analysis"], bodies["result"])
        self.ledger.apply(event)

    def _submitted(self, data: Event, body: Event) -> None:
        subjects, number = body["subjects"], len(self.cohorts) + 1
        heading = {"cohort": number, "size": len(subjects), "design_version": 1}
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
        self.cohorts.append(code_subjects(self.design, values))

    def _allocated(self, data: Event, bodies: Event) -> None:
        number, self.allocated = data["cohort"], self.allocated + 1
        require(number == self.allocated <= len(self.cohorts), "a cohort is allocated out of turn")
        promised, name = self.promised.pop(number), bundle.draws_name(number)
        if not self.withheld:
            with examining(f"cohort {number} ({name})"):
                coded, payload = self.cohorts[number - 1], bodies["allocation"]
                records = self.archive.read(name)
                self.draws += check_allocation(self.run, coded, self.seed, payload, records)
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

    def _sealed(self, data: Event, summary: Event) -> None:
        require(not self.sealed, "the reference set is sealed twice")
        require(self.allocated == len(self.cohorts), "a cohort was never allocated")
        self.sealed = True
        design, seed = self.design, self.seed
        replicates = design.analysis.replicates if self.cohorts else 0
        compare("the number of runs", data["replicates"], replicates)
        if seed is None or not self.cohorts:
            return
        self.reference = Reference.join(
            [
                Reference.compute(design, self.cohorts, seed, runs, self.effort.threads)
                for runs in blocks(design, [len(cohort) for cohort in self.cohorts])
            ]
        )
        compare("the reference set's digest", data["digest"], self.reference.digest())
        compare("the reference set's", summary, self.reference.summary(design, len(self.cohorts)))
        for run in range(1, min(self.effort.plain_runs, replicates) + 1):
            arms = np.concatenate([a.arms for a in plain.replay(design, self.cohorts, seed, run)])
            if (pack(arms) != self.reference.packed[run - 1]).any():
                raise Mismatch(f"run {run} differs between the plain implementation and the kernel")

    def _outcomes(self, body: Event) -> None:
        outcomes = {outcome.name: outcome for outcome in self.design.outcomes}
        for subject in body["subjects"]:
            require(subject["id"] in self.ledger.subjects, "it names a subject who is not enrolled")
            known = self.ledger.subjects[subject["id"]].outcomes
            for name, value in subject["outcomes"].items():
                require(outcome_value(outcomes[name], value) == value, "an outcome is not a number")
                require(known.get(name) is None or body["reason"], "an amendment has no reason")

    def _analysed(self, number: int, result: Event) -> None:
        require(number in self.requests, "this analysis was not asked for")
        if self.reference is None:
            raise Mismatch("there is no reference set to test against")
        request = self.requests.pop(number)
        options = dict(request)
        name = options.pop("outcome")
        values = [entry.outcomes.get(name) for entry in self.ledger.subjects.values()]
        expected = analyse(self.design, values, self.run.arms, self.reference, **options)
        compare(f"analysis {number}:", result, expected)
        self.analyses.append({"number": number, **request, **expected})
