"""A trial's designs, subjects, arms and outcomes, rebuilt from its log."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rerand.record import formats
from rerand.record.events import CONCEALED_PAYLOAD, Action, Event, Json, bodies_of
from rerand.stats.allocation.coding import code_subjects
from rerand.stats.design import Design
from rerand.stats.design.concealed import with_concealed
from rerand.stats.design.periods import Period, periods_of
from rerand.stats.inference.trial_data import TrialData

STANDING = {"site", "withdrawn", "randomized_in_error"}
"""What can be changed of a subject, beside their covariates."""

NO_PATIENT = ""
"""The key of a subject's own outcomes, where the subject is not a cluster of patients."""


@dataclass
class LedgerSubject:
    """All that the log has said of one subject so far."""

    id: str
    cohort: int
    covariates: dict[str, Any]
    """The values that were randomized on. Later ones are in `corrections`."""
    code: str | None
    site: str | None
    site_at_randomization: str | None
    arm: int | None = None
    """The arm's index, or None if it is not yet allocated or is withheld from this reader."""
    corrections: dict[str, Any] = field(default_factory=dict)
    withdrawn: bool = False
    randomized_in_error: bool = False
    emergency_unblinded: bool = False
    group: int = 0
    """The place in the cohort of the first subject in their pair or stratum."""
    outcomes: dict[str, dict[str, float | None]] = field(default_factory=dict)
    """By patient if the subject is a cluster, and otherwise under `NO_PATIENT`."""


class Ledger:
    """Start it with a log's first event, and `apply` the others in order. It checks nothing."""

    def __init__(self, first: Event) -> None:
        self.codec = formats.codec_of(first)
        self.created: Json = first["data"]
        self.last = first
        concealed = first.get("payloads", {}).get(CONCEALED_PAYLOAD)
        self.concealed_values: Json | None = concealed["body"] if concealed else None
        """None if the design has no concealed keys, or if they are withheld from this reader."""
        self.design_json = self.completed(self.created["design"])
        """The current design as the log has it, with any concealed keys that the reader has."""
        self.designs = [Design.model_validate(self.design_json)]
        """Every version so far."""
        self.subjects: dict[str, LedgerSubject] = {}
        self.cohorts: list[list[LedgerSubject]] = []
        self.design_versions: list[int] = []
        """The version under which each cohort was submitted."""

    @property
    def design(self) -> Design:
        return self.designs[-1]

    def design_of(self, cohort: int) -> Design:
        """The version under which this cohort was submitted."""
        version = self.design_versions[cohort - 1]
        return self.designs[version - 1]

    def completed(self, logged_design: Json) -> Json:
        """A design from an event's data, with any concealed keys that the reader has."""
        if self.concealed_values is None:
            return logged_design
        return with_concealed(logged_design, self.concealed_values)

    def apply(self, event: Event) -> None:
        """Take in the next event, with whichever of its payloads the reader has."""
        self.last = event
        bodies = bodies_of(event)
        match event["action"]:
            case Action.AMENDED:
                self.design_json = self.completed(event["data"]["design"])
                self.designs.append(Design.model_validate(self.design_json))
            case Action.SUBMITTED:
                self._add_cohort(event["data"], bodies["subjects"])
            case Action.ALLOCATED if "allocation" in bodies:
                self._set_arms(event["data"]["cohort"], bodies["allocation"])
            case Action.SUBJECT_CHANGED:
                self._change_subject(bodies["change"])
            case Action.SUBJECT_UNBLINDED:
                self.subjects[bodies["emergency"]["id"]].emergency_unblinded = True
            case Action.OUTCOMES_RECORDED:
                self._add_outcomes(bodies["outcomes"])

    def trial_data(self, cohorts: int) -> TrialData:
        """What an analysis of the first cohorts needs, with their outcomes as they stand."""
        subjects: list[LedgerSubject] = []
        groups = []
        for cohort in self.cohorts[:cohorts]:
            cohort_start = len(subjects)
            groups += [cohort_start + subject.group for subject in cohort]
            subjects += cohort

        # A subject has one row of outcomes, or none. A cluster has one for each patient.
        rows = []
        owners = []
        for index, subject in enumerate(subjects):
            for row in subject.outcomes.values():
                rows.append(row)
                owners.append(index)
        columns = {}
        for name in self.design.outcome_columns:
            columns[name] = np.array([row.get(name) for row in rows], np.float64)

        return TrialData(
            self.design,
            cohorts,
            arms=np.array([subject.arm for subject in subjects], np.int8),
            coded=code_subjects(self.design, [subject.covariates for subject in subjects]),
            groups=np.array(groups, np.int64),
            withdrawn=np.array([subject.withdrawn for subject in subjects], bool),
            owners=np.array(owners, np.int64),
            records=columns,
            periods=self.periods(cohorts),
        )

    def periods(self, cohorts: int) -> list[Period]:
        """Where, among the first cohorts, the subjects' chances changed."""
        designs = [self.designs[version - 1] for version in self.design_versions[:cohorts]]
        return periods_of(designs, [len(cohort) for cohort in self.cohorts[:cohorts]])

    def _add_cohort(self, data: Json, body: Json) -> None:
        codes = body.get("codes") or [None] * len(body["subjects"])
        cohort = []
        for submitted, code in zip(body["subjects"], codes, strict=True):
            subject = LedgerSubject(
                id=submitted["id"],
                cohort=data["cohort"],
                covariates=submitted["covariates"],
                code=code,
                site=submitted.get("site"),
                site_at_randomization=submitted.get("site"),
            )
            cohort.append(subject)
            self.subjects[subject.id] = subject
        self.cohorts.append(cohort)
        self.design_versions.append(data["design_version"])

    def _set_arms(self, cohort_number: int, allocation: Json) -> None:
        cohort = self.cohorts[cohort_number - 1]
        arms = self.codec.decode_assignment(allocation["assignment"], len(self.design.arms))
        for subject, arm in zip(cohort, arms, strict=True):
            subject.arm = arm
        # A cohort that is a single group records no groups.
        for subject, group in zip(cohort, allocation.get("groups", ()), strict=False):
            subject.group = group

    def _change_subject(self, change: Json) -> None:
        subject = self.subjects[change["id"]]
        new_values = change["now"]
        subject.corrections |= new_values.get("covariates", {})
        for key in new_values.keys() & STANDING:
            setattr(subject, key, new_values[key])

    def _add_outcomes(self, body: Json) -> None:
        for row in body["subjects"]:
            by_patient = self.subjects[row["id"]].outcomes
            patient = row.get("patient", NO_PATIENT)
            by_patient.setdefault(patient, {}).update(row["outcomes"])
