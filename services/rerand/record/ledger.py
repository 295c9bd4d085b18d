"""A trial as its log tells it. The bundle's readable members are all views of this."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rerand.record import formats
from rerand.record.events import Action
from rerand.stats.allocation.coding import code_subjects
from rerand.stats.design import Design
from rerand.stats.inference.trial_data import TrialData

STANDING = {"site", "withdrawn", "randomized_in_error"}
"""What can be changed of a subject, beside their covariates."""


@dataclass
class Entry:
    id: str
    cohort: int
    covariates: dict[str, Any]
    """As randomized."""
    site: str | None
    """The current one."""
    code: str | None
    site_at_randomization: str | None
    arm: int | None = None
    corrections: dict[str, Any] = field(default_factory=dict)
    withdrawn: bool = False
    randomized_in_error: bool = False
    emergency_unblinded: bool = False
    group: int = 0
    """The place in the cohort of the first subject in their pair or stratum."""
    outcomes: dict[str, dict[str, float | None]] = field(default_factory=dict)
    """By patient, if the subject is a cluster, and otherwise under the empty name."""


class Ledger:
    def __init__(self, first: Mapping[str, Any]) -> None:
        self.codec = formats.codec_of(first)
        self.created: Mapping[str, Any] = first["data"]
        self.designs = [Design.model_validate(self.created["design"])]
        """Every version so far."""
        self.subjects: dict[str, Entry] = {}
        self.cohorts: list[list[Entry]] = []
        self.versions: list[int] = []
        """Of each cohort's design."""
        self.design_json: Mapping[str, Any] = self.created["design"]
        """The current version, exactly as the log has it."""
        self.last = first

    @property
    def design(self) -> Design:
        return self.designs[-1]

    def apply(self, event: Mapping[str, Any]) -> None:
        """Take in the next event, with whichever of its payloads the reader has."""
        self.last = event
        bodies = {name: payload["body"] for name, payload in event["payloads"].items()}
        match event["action"]:
            case Action.AMENDED:
                self.design_json = event["data"]["design"]
                self.designs.append(Design.model_validate(self.design_json))
            case Action.SUBMITTED:
                subjects, number = bodies["subjects"]["subjects"], event["data"]["cohort"]
                codes = bodies["subjects"].get("codes") or [None] * len(subjects)
                cohort = [
                    Entry(s["id"], number, s["covariates"], s.get("site"), code, s.get("site"))
                    for s, code in zip(subjects, codes, strict=True)
                ]
                self.cohorts.append(cohort)
                self.versions.append(event["data"]["design_version"])
                self.subjects.update((entry.id, entry) for entry in cohort)
            case Action.ALLOCATED if "allocation" in bodies:
                cohort = self.cohorts[event["data"]["cohort"] - 1]
                arms = self.codec.decode_assignment(bodies["allocation"]["assignment"])
                for entry, arm in zip(cohort, arms, strict=True):
                    entry.arm = arm
                for entry, group in zip(
                    cohort, bodies["allocation"].get("groups", ()), strict=False
                ):
                    entry.group = group
            case Action.SUBJECT_CHANGED:
                entry, now = self.subjects[bodies["change"]["id"]], bodies["change"]["now"]
                entry.corrections |= now.get("covariates", {})
                for key in now.keys() & STANDING:
                    setattr(entry, key, now[key])
            case Action.SUBJECT_UNBLINDED:
                self.subjects[bodies["emergency"]["id"]].emergency_unblinded = True
            case Action.OUTCOMES_RECORDED:
                for subject in bodies["outcomes"]["subjects"]:
                    records = self.subjects[subject["id"]].outcomes
                    records.setdefault(subject.get("patient", ""), {}).update(subject["outcomes"])

    def evidence(self, cohorts: int) -> TrialData:
        """The first cohorts, with their outcomes as they now stand."""
        design, sizes = self.design, [len(cohort) for cohort in self.cohorts[:cohorts]]
        entries = [entry for cohort in self.cohorts[:cohorts] for entry in cohort]
        records = [(i, record) for i, e in enumerate(entries) for record in e.outcomes.values()]
        starts = np.repeat(np.cumsum([0, *sizes])[:-1], sizes)
        return TrialData(
            design,
            cohorts,
            arms=np.array([entry.arm for entry in entries], np.int8),
            coded=code_subjects(design, [entry.covariates for entry in entries]),
            groups=starts + [entry.group for entry in entries],
            withdrawn=np.array([entry.withdrawn for entry in entries], bool),
            owners=np.array([owner for owner, _ in records], np.int64),
            records={
                name: np.array([record.get(name) for _, record in records], np.float64)
                for name in design.outcome_columns
            },
        )

    def patients(self) -> Iterator[list[Any]]:
        """The rows of patients.csv, in a trial of clusters."""
        design, columns = self.design, list(self.design.outcome_columns)
        assert design.clusters
        header = [design.id_column, design.clusters.patient_column, *columns]
        mark = ["practice"] if design.practice else []
        yield [*header, *(_free_name(name, header) for name in mark)]
        for entry in self.subjects.values():
            for patient, record in entry.outcomes.items():
                yield [entry.id, patient, *map(record.get, columns), *mark]

    def table(self, layout: int) -> Iterator[list[Any]]:
        """The rows of subjects.csv. From layout 2 on, it tells a corrected site from the first."""
        design = self.design
        covariates = [covariate.name for covariate in design.covariates]
        outcomes = [] if design.clusters else list(design.outcome_columns)
        site = [design.site_column] if design.site_column and not design.site_covariate else []
        theirs = [design.id_column, *site, *covariates, *outcomes]
        front = ["cohort", *(["code"] if design.blinded else []), "arm"]
        back = ["withdrawn", "randomized_in_error", "emergency_unblinded", "corrections"]
        mark = ["practice"] if design.practice else []
        back += mark
        has_moves = any(e.site != e.site_at_randomization for e in self.subjects.values())
        with_both_sites = has_moves and layout >= 2
        if with_both_sites:
            back += ["site_at_randomization", "current_site"]
        front, back = ([_free_name(name, theirs) for name in names] for names in (front, back))
        yield [design.id_column, *front, *site, *covariates, *outcomes, *back]
        for entry in self.subjects.values():
            yield [
                entry.id,
                entry.cohort,
                *([entry.code] if design.blinded else []),
                None if entry.arm is None else design.arm_name(entry.arm),
                *([entry.site] if site else []),
                *(entry.covariates[name] for name in covariates),
                *(entry.outcomes.get("", {}).get(name) for name in outcomes),
                *map(int, (entry.withdrawn, entry.randomized_in_error, entry.emergency_unblinded)),
                self.codec.dumps(entry.corrections) if entry.corrections else None,
                *mark,
                *([entry.site_at_randomization, entry.site] if with_both_sites else []),
            ]


def _free_name(name: str, taken: list[str]) -> str:
    """The design's own columns keep their names, even one called "arm"."""
    return _free_name(f"rerand_{name}", taken) if name in taken else name
