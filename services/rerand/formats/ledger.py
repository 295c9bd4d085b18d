"""A trial as its log tells it. The bundle's readable members are all views of this."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from rerand.formats import canonical
from rerand.formats.events import Action
from rerand.stats.design import Design

STANDING = {"site", "withdrawn", "randomized_in_error"}
"""What can be changed of a subject, beside their covariates."""


@dataclass
class Entry:
    id: str
    cohort: int
    covariates: dict[str, Any]
    """As randomized."""
    site: str | None
    code: str | None
    arm: int | None = None
    corrections: dict[str, Any] = field(default_factory=dict)
    withdrawn: bool = False
    randomized_in_error: bool = False
    emergency_unblinded: bool = False
    outcomes: dict[str, float] = field(default_factory=dict)


class Ledger:
    def __init__(self, first: Mapping[str, Any]) -> None:
        self.created: Mapping[str, Any] = first["data"]
        self.design = Design.model_validate(self.created["design"])
        self.subjects: dict[str, Entry] = {}
        self.cohorts: list[list[Entry]] = []
        self.last = first

    def apply(self, event: Mapping[str, Any]) -> None:
        """Take in the next event, with whichever of its payloads the reader has."""
        self.last = event
        bodies = {name: payload["body"] for name, payload in event["payloads"].items()}
        match event["action"]:
            case Action.SUBMITTED:
                subjects, number = bodies["subjects"]["subjects"], event["data"]["cohort"]
                codes = bodies["subjects"].get("codes") or [None] * len(subjects)
                cohort = [
                    Entry(s["id"], number, s["covariates"], s.get("site"), code)
                    for s, code in zip(subjects, codes, strict=True)
                ]
                self.cohorts.append(cohort)
                self.subjects.update((entry.id, entry) for entry in cohort)
            case Action.ALLOCATED if "allocation" in bodies:
                cohort = self.cohorts[event["data"]["cohort"] - 1]
                for entry, bit in zip(cohort, bodies["allocation"]["assignment"], strict=True):
                    entry.arm = int(bit)
            case Action.SUBJECT_CHANGED:
                entry, now = self.subjects[bodies["change"]["id"]], bodies["change"]["now"]
                entry.corrections |= now.get("covariates", {})
                for key in now.keys() & STANDING:
                    setattr(entry, key, now[key])
            case Action.SUBJECT_UNBLINDED:
                self.subjects[bodies["emergency"]["id"]].emergency_unblinded = True
            case Action.OUTCOMES_RECORDED:
                for subject in bodies["outcomes"]["subjects"]:
                    self.subjects[subject["id"]].outcomes.update(subject["outcomes"])

    def table(self) -> Iterator[list[Any]]:
        """The rows of subjects.csv."""
        design = self.design
        covariates = [covariate.name for covariate in design.covariates]
        outcomes = [outcome.name for outcome in design.outcomes]
        site = [design.site_column] if design.site_column and not design.site_covariate else []
        theirs = [design.id_column, *site, *covariates, *outcomes]
        front = ["cohort", *(["code"] if design.blinded else []), "arm"]
        back = ["withdrawn", "randomized_in_error", "emergency_unblinded", "corrections"]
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
                *(entry.outcomes.get(name) for name in outcomes),
                *map(int, (entry.withdrawn, entry.randomized_in_error, entry.emergency_unblinded)),
                canonical.dumps(entry.corrections) if entry.corrections else None,
            ]


def _free_name(name: str, taken: list[str]) -> str:
    """The design's own columns keep their names, even one called "arm"."""
    return _free_name(f"rerand_{name}", taken) if name in taken else name
