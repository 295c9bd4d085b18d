"""After a restore: bringing back the lost cohorts, and saving them beforehand.

A file of saved cohorts has a line of JSON for each. A line holds the design only if it differs
from that of the line before.
"""

import json
from typing import Any

from fastapi import Response

from rerand.core.access import TrialRequest
from rerand.errors import NotFound
from rerand.faults import InputError, validated
from rerand.features.recovery import actions, reading
from rerand.features.recovery.schemas import Recovery, SavedCohort, parse_checkpoint
from rerand.features.trials.reading import lost_closure_warnings
from rerand.intake.designs import parse_design
from rerand.intake.options import ReadOptions
from rerand.web.console.requests import PageRequest, UploadedFile
from rerand.web.http.downloads import download

_NOT_SAVED_COHORTS = "That is not a file of saved cohorts"


def recovery_page(page: PageRequest) -> Response:
    closure_warnings = lost_closure_warnings(page.trial.state, page.trial.design)
    return page.render("recovery", closure_warnings=closure_warnings)


def save(page: PageRequest) -> Response:
    """Download a file of saved cohorts."""
    count = page.trial.cohorts
    lines = _saved_lines(page.trial_request, count)
    name = f"{page.trial_request.trial}-cohorts-to-{count}.jsonl"
    return download(lines, "application/jsonl", name)


def load(page: PageRequest) -> Response:
    """Bring back the cohorts of a saved file. All of it is read before any is entered."""
    cohorts = _parse_saved_cohorts(_required_file(page, "saved").data)
    for cohort in cohorts:
        actions.reenter_cohort(
            page.trial_request,
            source={"subjects": cohort.subjects},
            receipt=cohort.receipt.model_dump(),
            design=cohort.design,
        )
    return page.redirect("/recovery", done="recovered")


def reenter(page: PageRequest) -> Response:
    """Bring back one cohort, from the file that was enrolled."""
    receipt = None
    if "receipt" in page.files:
        receipt = parse_checkpoint(page.files["receipt"].data)
    design = None
    if "design" in page.files:
        design_file = page.files["design"]
        design = parse_design(design_file.data, design_file.name)
    options = page.parse(ReadOptions)
    source = options.upload(_required_file(page, "file").data)
    actions.reenter_cohort(page.trial_request, source=source, receipt=receipt, design=design)
    return page.redirect("/recovery", done="recovered")


def present(page: PageRequest) -> Response:
    """Check the log against a receipt or a checkpoint."""
    checkpoint = parse_checkpoint(_required_file(page, "checkpoint").data)
    actions.present_checkpoint(page.trial_request, checkpoint)
    return page.redirect("/recovery", done="presented")


def finish(page: PageRequest) -> Response:
    page.require_confirmation()
    actions.resume_enrollment(page.trial_request, recovery=page.parse(Recovery))
    return page.redirect(done="resumed")


def _required_file(page: PageRequest, name: str) -> UploadedFile:
    if name not in page.files:
        raise InputError("Choose the file first")
    return page.files[name]


def _saved_lines(trial_request: TrialRequest, count: int) -> list[str]:
    lines = []
    previous_design = None
    for number in range(1, count + 1):
        try:
            cohort = reading.save_cohort(trial_request, number=number)
        except NotFound:
            break  # This cohort is not allocated yet, so no later one is.
        left_out: set[str] | None = {"design"} if cohort.design == previous_design else None
        lines.append(cohort.model_dump_json(exclude=left_out) + "\n")
        previous_design = cohort.design
    return lines


def _parse_saved_cohorts(data: bytes) -> list[SavedCohort]:
    cohorts = []
    previous_design = None
    for line in data.splitlines():
        if not line.strip():
            continue
        keys = {"design": previous_design} | _parse_line(line)
        cohort = validated(SavedCohort, keys, _NOT_SAVED_COHORTS)
        cohorts.append(cohort)
        previous_design = cohort.design
    if not cohorts:
        raise InputError(_NOT_SAVED_COHORTS)
    return cohorts


def _parse_line(line: bytes) -> dict[str, Any]:
    try:
        keys = json.loads(line)
        # Python reads NaN and half of a surrogate pair, but neither can be stored.
        json.dumps(keys, allow_nan=False, ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        raise InputError(_NOT_SAVED_COHORTS) from None
    if not isinstance(keys, dict):
        raise InputError(_NOT_SAVED_COHORTS)
    return keys
