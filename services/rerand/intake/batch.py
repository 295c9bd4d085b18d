"""What a reader gives: subjects with their covariates or outcomes, as the design has them."""

from dataclasses import dataclass, field
from typing import Any

from rerand.faults import Fault
from rerand.stats.values.checking import Value


@dataclass
class Incoming:
    row: int
    id: str
    values: dict[str, Value] = field(repr=False)
    site: str | None = None
    patient: str = ""
    """In the outcomes of a trial of clusters, where `id` names the cluster."""


@dataclass(frozen=True)
class Batch:
    subjects: list[Incoming]
    id_column: str
    """What a fault should call the id: the file's column, or the JSON key."""
    origin: dict[str, Any]
    warnings: list[Fault] = field(default_factory=list)
    """About how the file was read. They stop nothing."""
    skipped: list[Incoming] = field(default_factory=list)
    """Those enrolled before. A value that can no longer be read is left out of theirs."""

    def as_json(self, group: str) -> list[dict[str, Any]]:
        return [subject_json(s.id, s.site, group, s.values, s.patient) for s in self.subjects]


def subject_json(
    label: str, site: str | None, group: str, values: Any, patient: str = ""
) -> dict[str, Any]:
    where = {} if site is None else {"site": site}
    return {"id": label, **where, **({"patient": patient} if patient else {}), group: values}
