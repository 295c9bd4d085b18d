"""A pilot's file gives both covariates and an outcome, which belong to different events."""

import re
from collections.abc import Collection
from dataclasses import replace

from rerand.faults import Fault, InputError
from rerand.intake.batch import Batch
from rerand.intake.options import Upload
from rerand.intake.redcap.visits import Timing, timing
from rerand.intake.subjects.reading import read_outcomes
from rerand.stats.design import Design


def read_pilot_outcomes(design: Design, upload: Upload, ids: Collection[str]) -> Batch:
    """As `read_outcomes`, but at the outcome's event, and messages name that option."""
    at_event = replace(upload, event=_later_events(upload.event))
    try:
        batch = read_outcomes(design, at_event, lambda _: True, ids)
    except InputError as error:
        error.summary = _renamed(error.summary)
        error.faults = list(map(_renamed_fault, error.faults))
        raise
    return replace(batch, warnings=list(map(_renamed_fault, batch.warnings)))


def _later_events(named: str | None) -> str | None:
    """The event option is for the covariates. Of several, the later ones serve the outcome."""
    events = (named or "").split(",")
    if len(events) == 1:
        return None
    later = [name for name in events if timing(name) in (Timing.FOLLOW_UP, Timing.LIKELY_LATER)]
    return ",".join(later) or None


def _renamed_fault(fault: Fault) -> Fault:
    return replace(fault, message=_renamed(fault.message))


def _renamed(message: str) -> str:
    return re.sub(r"\b([Tt]he) event option", r"\1 outcome_event option", message)
