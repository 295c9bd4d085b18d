"""A draft's text."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence

from rerand import limits
from rerand.intake.designs import parse_design, toml_value
from rerand.intake.drafting.draft import Candidate, DraftDesign, listed
from rerand.intake.fault_messages import as_flag, renamed
from rerand.stats.design import editions

PLACEHOLDER = "replace_with_a_baseline_column"
"""A design needs a covariate, and one that was measured after allocation must not stand in."""
NO_COVARIATE = (
    "The draft has no covariate yet, and holds a placeholder. Name a column that is known before "
    "randomization"
)
_WIDTH = 100
_LONGEST_NAME = 64
_IDS_LISTED = 5

# The placeholders for the sizes follow the sample's, within these bounds.
_SMALLEST_TRIAL = 20
_LARGEST_TRIAL = 10_000
_SMALLEST_COHORT = 10
_COHORTS = 5


def as_toml(draft: DraftDesign, name: str, *, arms: int = 2, factors: Sequence[str] = ()) -> str:
    """With this many arms, or else with the arms that these factors make."""
    planned_size, cohort_size = _sizes(draft.size, 2 ** len(factors) if factors else arms)
    lines = [
        f"# A draft from {draft.source}. Check it: only amendments can change it",
        "# once the trial is created. Try it with `rerand simulate DESIGN FILE`.",
        *_warnings(draft),
        f"name = {toml_value(_trial_name(name))}",
        f"edition = {editions.NEWEST}  # which set of defaults applies",
        *_id_and_site(draft),
        "blinded = false  # true shows codes in place of arms",
        *(_factors(factors) if factors else _arms(arms)),
        "",
        "# Placeholders: the size of the whole trial, and how many usually enroll together.",
        f"planned_size = {planned_size}",
        f"cohort_size = {cohort_size}",
        "",
        *_comment(_confirmation(draft)),
        "# Keep those that predict the outcome. Remove a # to add one that is known in time.",
        '# A min and a max catch slips. missing = "mean" admits a blank value.',
        "# With balance = false, one is collected and adjusted for, but not balanced.",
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
    for sentence in draft.describe_left_out():
        lines += ["", *_comment(sentence)]
    text = "\n".join(lines) + "\n"
    parse_design(text.encode(), "The draft")  # This refuses a draft that is not a valid design.
    return text


def describe_sample_arms(draft: DraftDesign) -> str | None:
    """A remark for a draft of two arms, if the sample is from a trial that had more."""
    for candidate in draft.later:
        count = len(candidate.keys.get("levels", ()))
        if candidate.is_arm and 2 < count <= limits.ARMS:
            return (
                f"The sample's {candidate.name} has {count} groups, and the draft has two arms. "
                f"For as many arms, add --arms {count}"
            )
    return None


def describe_missing_id(draft: DraftDesign) -> str:
    text = "No id column was found, and the draft does not make one up"
    if draft.possible_ids:
        text += f". A different code in every row is in: {listed(draft.possible_ids, _IDS_LISTED)}"
    return text


def _sizes(sample_size: int, arms: int) -> tuple[int, int]:
    """Placeholders for the sizes of the trial and of a cohort."""
    planned_size = max(_SMALLEST_TRIAL, min(sample_size, _LARGEST_TRIAL))
    cohort_size = max(_SMALLEST_COHORT, planned_size // _COHORTS)
    if arms == 2:
        return planned_size, cohort_size
    # Each arm gets as many subjects as the others, and at least as many as one of two arms does.
    planned_size = max(planned_size, arms * _SMALLEST_TRIAL // 2)
    return arms * math.ceil(planned_size / arms), arms * math.ceil(cohort_size / arms)


def _arms(count: int) -> Iterator[str]:
    if count == 2:
        yield 'arms = [{ name = "treatment", weight = 1 }, { name = "control", weight = 1 }]'
        return
    yield "# Placeholders. The last arm is the control, and each other is compared with it."
    yield "arms = ["
    for number in range(1, count):
        yield f'  {{ name = "treatment {number}", weight = 1 }},'
    yield '  { name = "control", weight = 1 },'
    yield "]"


def _factors(names: Sequence[str]) -> Iterator[str]:
    yield '# Each combination is an arm. A factor gives NAME or "no NAME", unless it has two'
    yield '# levels of its own, with the control last: levels = ["high dose", "low dose"].'
    yield "factors = ["
    for name in names:
        yield f"  {toml_value({'name': name})},"
    yield "]"


def _trial_name(name: str) -> str:
    """The nearest name that a design allows."""
    hyphenated = re.sub(r"[^A-Za-z0-9._@-]+", "-", name)
    trimmed = hyphenated.strip("._@-")[:_LONGEST_NAME]
    return trimmed or "my-trial"


def _warnings(draft: DraftDesign) -> Iterator[str]:
    for warning in draft.warnings:
        yield from _comment(f"Warning: {warning}.")


def _id_and_site(draft: DraftDesign) -> Iterator[str]:
    if draft.id_column is None:
        yield from _comment(f"{describe_missing_id(draft)}.")
        yield "# Name it below. Until then, the trial's files need a column called id."
        yield '# id_column = "..."'
    else:
        yield f"id_column = {toml_value(draft.id_column)}"
    if draft.id_aliases:
        yield f"id_aliases = {toml_value(draft.id_aliases)}"
    if draft.site:
        yield f"# site_column = {toml_value(draft.site)}  # for a trial of several sites"


def _confirmation(draft: DraftDesign) -> str:
    if not draft.proposed:
        return f"{NO_COVARIATE}."
    names = listed([candidate.name for candidate in draft.proposed])
    if draft.is_confirmed:
        return f"Confirmed as known before randomization: {names}."
    return (
        "TO CONFIRM: every covariate must be known before randomization, and a file cannot show "
        f"that. Remove any of these that is not: {names}."
    )


def _covariates(draft: DraftDesign) -> Iterator[str]:
    for candidate in draft.proposed:
        yield f"  {_line(candidate, candidate.remark)}"
    if not draft.proposed:
        yield f'  {{ name = "{PLACEHOLDER}", type = "continuous" }},'
    for candidate in draft.others:
        yield f"  # {_line(candidate, candidate.remark)}"
    if draft.later:
        yield ""
        yield "  # Left out, since they look measured after allocation:"
    for candidate in draft.later:
        remark = ". ".join(filter(None, (candidate.later, candidate.remark)))
        yield f"  # {_line(candidate, remark)}"


def _line(candidate: Candidate, remark: str) -> str:
    line = f"{toml_value(candidate.keys)},"
    if remark:
        line += f"  # {_printable(remark)}"
    return line


def _comment(text: str) -> list[str]:
    with_flags = renamed(_printable(text), as_flag)
    lines = textwrap.wrap(with_flags, _WIDTH - 2, break_on_hyphens=False)
    return [f"# {line}" for line in lines]


def _printable(text: str) -> str:
    """On one line and without control characters, so that it cannot end a comment."""
    characters = [character if character.isprintable() else " " for character in text]
    return " ".join("".join(characters).split())
