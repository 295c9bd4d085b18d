"""A draft, and its text."""

import re
import textwrap
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from rerand.faults import InputError
from rerand.intake.designs import parse_design, toml_value
from rerand.stats.design import Covariate
from rerand.text import fold

_PROPOSED = 10
"""Covariates in force. Each one more weakens the balance of the rest."""


@dataclass
class Candidate:
    keys: dict[str, Any]
    """Of a covariate."""
    note: str = ""
    doubt: str = ""
    """Why it is only a comment."""

    @property
    def remark(self) -> str:
        return ". ".join(filter(None, (self.note, self.doubt)))

    @property
    def is_valid(self) -> bool:
        try:
            Covariate.model_validate(self.keys)
        except ValidationError:
            return False
        return True


@dataclass
class Draft:
    source: str
    keys: dict[str, Any] = field(default_factory=dict)
    """The id's column, and its aliases."""
    site: str | None = None
    size: int = 100
    candidates: list[Candidate] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)
    """Columns, by the cause."""

    def leave_out(self, name: str, cause: str) -> None:
        self.left_out.setdefault(cause, []).append(name)


def as_toml(draft: Draft, name: str) -> str:
    slug = re.sub(r"[^A-Za-z0-9._@-]+", "-", name).strip("._@-")[:64] or "my-trial"
    size = max(20, min(draft.size, 10_000))
    lines = [
        f"# A draft from {draft.source}. Check it: only amendments can change it",
        "# once the trial is created. Try it with `rerand simulate DESIGN FILE`.",
        f"name = {toml_value(slug)}",
        *(f"{key} = {toml_value(value)}" for key, value in draft.keys.items()),
        *(
            [f"# site_column = {toml_value(draft.site)}  # for a trial of several sites"]
            * bool(draft.site)
        ),
        "blinded = false  # true shows codes in place of arms",
        'arms = [{ name = "treatment", weight = 1 }, { name = "control", weight = 1 }]',
        "",
        "# Placeholders: the size of the whole trial, and how many usually enroll together.",
        f"planned_size = {size}",
        f"cohort_size = {max(10, size // 5)}",
        "",
        "# Keep those that are known before allocation and predict the outcome. Remove a # to",
        '# add one. A min and a max catch slips. missing = "mean" admits a blank value.',
        "covariates = [",
        *_covariates(draft),
        "]",
        "",
        "# The first is the primary outcome. Types: continuous, binary and time-to-event.",
        "outcomes = [",
        '  # { name = "score", type = "continuous" },',
        '  # { name = "survival", type = "time-to-event", time = "days", event = "died" },',
        "]",
    ]
    for cause, names in draft.left_out.items():
        listed = _comment(f"Left out, {cause}: {', '.join(names)}")
        lines += ["", *(f"# {line}" for line in textwrap.wrap(listed, 98))]
    text = "\n".join(lines) + "\n"
    parse_design(text.encode(), "The draft")
    return text


def _covariates(draft: Draft) -> list[str]:
    lines, usable, taken = [], [], {fold(draft.keys["id_column"])}
    for candidate in draft.candidates:
        if candidate.is_valid and (key := fold(candidate.keys["name"])) not in taken:
            taken.add(key)
            usable.append(candidate)
        else:
            draft.leave_out(candidate.keys["name"], "since a design cannot hold the name or levels")
    if not usable:
        raise InputError("No column of the file could be a covariate: numbers or a few categories")
    sure = [c for c in usable if not c.doubt and len(c.keys.get("levels", ())) <= 20]
    chosen = {id(candidate) for candidate in sure[:_PROPOSED] or usable[:1]}
    for candidate in sorted(usable, key=lambda candidate: id(candidate) not in chosen):
        if note := candidate.remark:
            note = f"  # {_comment(note)}"
        lines.append(
            f"  {'' if id(candidate) in chosen else '# '}{toml_value(candidate.keys)},{note}"
        )
    return lines


def _comment(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
