"""What a draft proposes, what it leaves out, and what it has to tell."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from rerand import limits
from rerand.faults import InputError
from rerand.intake.drafting.timing.evidence import TimingEvidence
from rerand.stats.design import Covariate
from rerand.text import fold

_MOST_PROPOSED = 10
"""Covariates in force. Each one more weakens the balance of the rest."""
_MOST_PROPOSED_LEVELS = 20
_NAMES_IN_A_REFUSAL = 5


@dataclass(eq=False)
class Candidate:
    """A column that a design could have as a covariate."""

    keys: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    doubt: str = ""
    """Why it is proposed only if there is nothing better."""
    later: str = ""
    """Why it looks measured after allocation. It is then never proposed."""
    is_arm: bool = False
    """Whether it looks like the arm of the trial that the sample is from."""

    @property
    def name(self) -> str:
        return str(self.keys["name"])

    def set_aside(self, evidence: TimingEvidence) -> None:
        self.later = evidence.reason
        self.is_arm = evidence.kind == "arm"

    @property
    def remark(self) -> str:
        return ". ".join(filter(None, (*self.notes, self.doubt)))

    @property
    def is_beyond_doubt(self) -> bool:
        """Whether nothing speaks against it, not even its number of levels."""
        levels = self.keys.get("levels", ())
        return not self.doubt and len(levels) <= _MOST_PROPOSED_LEVELS

    @property
    def is_valid(self) -> bool:
        try:
            covariate = Covariate.model_validate(self.keys)
        except ValidationError:
            return False
        return covariate.width <= limits.CODED_COVARIATES


@dataclass
class DraftDesign:
    """The id, the site and the covariates that a file suggests for a design."""

    source: str
    id_column: str | None
    """None if no column is named as the subjects' id."""
    id_aliases: list[str] = field(default_factory=list)
    possible_ids: list[str] = field(default_factory=list)
    """Where there is no id, the columns that a person may know to be one."""
    has_repeated_ids: bool = False
    site: str | None = None
    size: int = 100
    last_row: int = 0
    """Of a sample's subjects."""
    candidates: list[Candidate] = field(default_factory=list)
    proposed: list[Candidate] = field(default_factory=list)
    """Those of the candidates that are in force."""
    left_out: dict[str, list[str]] = field(default_factory=dict)
    """The columns that are no candidates, by the cause."""
    warnings: list[str] = field(default_factory=list)
    is_confirmed: bool = False
    """Whether a person has said that those in force are known before randomization."""

    @property
    def later(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if candidate.later]

    @property
    def others(self) -> list[Candidate]:
        """Those that are not in force, though they may well be known before randomization."""
        return [
            candidate
            for candidate in self.candidates
            if not candidate.later and candidate not in self.proposed
        ]

    def leave_out(self, name: str, cause: str) -> None:
        self.left_out.setdefault(cause, []).append(name)

    def propose(self) -> None:
        """Choose the covariates that the draft puts in force."""
        self._drop_invalid()
        if not self.candidates:
            sentences = ["No column of the file could be a covariate."]
            sentences += self.describe_left_out(_NAMES_IN_A_REFUSAL)
            raise InputError(" ".join(sentences))
        earlier = [candidate for candidate in self.candidates if not candidate.later]
        sure = [candidate for candidate in earlier if candidate.is_beyond_doubt]
        self.proposed = sure[:_MOST_PROPOSED] or earlier[:1]

    def withdraw(self, candidates: Collection[Candidate]) -> None:
        """A person says that these are not known in time. Nothing takes their place unasked."""
        for candidate in candidates:
            candidate.later = "It was said not to be known before randomization"
        self.proposed = [candidate for candidate in self.proposed if not candidate.later]

    def describe_left_out(self, most: int | None = None) -> list[str]:
        """A sentence for each cause, with at most so many names."""
        return [
            f"Left out, {cause}: {listed(names, most)}." for cause, names in self.left_out.items()
        ]

    def _drop_invalid(self) -> None:
        taken = {fold(name) for name in (self.id_column or "id", *self.id_aliases)}
        usable = []
        for candidate in self.candidates:
            if candidate.is_valid and fold(candidate.name) not in taken:
                taken.add(fold(candidate.name))
                usable.append(candidate)
            else:
                self.leave_out(candidate.name, "since a design cannot hold the name or levels")
        self.candidates = usable


def listed(items: Collection[object], most: int | None = None) -> str:
    """The first so many with commas between, and a count of the rest."""
    first = [str(item) for item in items][:most]
    text = ", ".join(first)
    rest = len(items) - len(first)
    if rest:
        text += f" and {rest:,} more"
    return text
