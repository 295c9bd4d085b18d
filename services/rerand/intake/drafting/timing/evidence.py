"""Why a column looks measured after allocation."""

from dataclasses import dataclass
from typing import Literal

from rerand.intake.drafting.variables import Variable

EvidenceKind = Literal["arm", "outcome", "status", "time", "visit", "conduct"]


@dataclass(frozen=True)
class TimingEvidence:
    kind: EvidenceKind
    reason: str
    """A sentence for the person who checks the draft."""


Found = dict[Variable, TimingEvidence]
"""The variables that look measured after allocation."""


def kind_found(variable: Variable, found: Found) -> EvidenceKind | None:
    evidence = found.get(variable)
    return evidence.kind if evidence else None
