"""A trial as its log tells it. The bundle's readable members are all views of this."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from rerand.formats.events import Action
from rerand.stats.design import Design


@dataclass
class Entry:
    id: str
    cohort: int
    covariates: dict[str, Any]
    arm: int | None = None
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
                cohort = [
                    Entry(subject["id"], event["data"]["cohort"], subject["covariates"])
                    for subject in bodies["subjects"]["subjects"]
                ]
                self.cohorts.append(cohort)
                self.subjects.update((entry.id, entry) for entry in cohort)
            case Action.ALLOCATED if "allocation" in bodies:
                cohort = self.cohorts[event["data"]["cohort"] - 1]
                for entry, bit in zip(cohort, bodies["allocation"]["assignment"], strict=True):
                    entry.arm = int(bit)
            case Action.OUTCOMES_RECORDED:
                for subject in bodies["outcomes"]["subjects"]:
                    self.subjects[subject["id"]].outcomes.update(subject["outcomes"])

    def table(self) -> Iterator[list[Any]]:
        """The rows of subjects.csv."""
        design = self.design
        covariates = [covariate.name for covariate in design.covariates]
        outcomes = [outcome.name for outcome in design.outcomes]
        theirs = [design.id_column, *covariates, *outcomes]
        ours = [_free_name(name, theirs) for name in ("cohort", "arm")]
        yield [design.id_column, *ours, *covariates, *outcomes]
        for entry in self.subjects.values():
            yield [
                entry.id,
                entry.cohort,
                None if entry.arm is None else design.arm_name(entry.arm),
                *(entry.covariates[name] for name in covariates),
                *(entry.outcomes.get(name) for name in outcomes),
            ]


def _free_name(name: str, taken: list[str]) -> str:
    """The design's own columns keep their names, even one called "arm"."""
    return _free_name(f"rerand_{name}", taken) if name in taken else name
