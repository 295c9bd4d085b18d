"""The result of reading an upload: subjects whose covariates or outcomes have been checked."""

from dataclasses import dataclass, field
from typing import Any

from rerand.faults import Fault
from rerand.stats.values.checking import Value


@dataclass
class Incoming:
    """One subject of an upload. `row` is its row in the file, or its place in the JSON list."""

    row: int
    id: str
    values: dict[str, Value] = field(repr=False)
    site: str | None = None
    patient: str = ""
    """Set only for the outcomes of a trial of clusters, where `id` names the cluster."""


@dataclass(frozen=True)
class Batch:
    """All the subjects of one upload."""

    subjects: list[Incoming]
    id_column: str
    """What a fault should call the id: the file's column, or the JSON key."""
    origin: dict[str, Any]
    """Where the rows came from and how they were read, for the audit log."""
    warnings: list[Fault] = field(default_factory=list)
    """Remarks on how the file was read, which stop nothing."""
    skipped: list[Incoming] = field(default_factory=list)
    """The subjects who were enrolled before. Any value of theirs with a fault is left out."""

    def as_json(self, group: str) -> list[dict[str, Any]]:
        return [
            subject_json(subject.id, subject.site, group, subject.values, subject.patient)
            for subject in self.subjects
        ]


def subject_json(
    label: str, site: str | None, group: str, values: Any, patient: str = ""
) -> dict[str, Any]:
    """Return a subject as the API takes one, with the values under the key `group`."""
    subject: dict[str, Any] = {"id": label}
    if site is not None:
        subject["site"] = site
    if patient:
        subject["patient"] = patient
    subject[group] = values
    return subject
