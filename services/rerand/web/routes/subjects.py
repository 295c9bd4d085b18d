"""Routes for enrolled subjects: corrections, emergencies, look-ups and code-break lists.

A subject's id goes in the body, where any text is safe and no proxy logs it.
"""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Path, Query

from rerand import limits
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.features.subjects import actions, code_breaks, reading, unblinding
from rerand.features.subjects.schemas import (
    CodeBreak,
    CodeBreakList,
    CodeBreakView,
    Dispensing,
    EmergencyRequest,
    EmergencyView,
    SubjectChange,
    SubjectPage,
    SubjectView,
)
from rerand.text import TYPED_CODE, Search
from rerand.web.http.dependencies import RetryKey, may
from rerand.web.http.reserved_threads import Dispenser, InEmergency, ReservedThreads

router = APIRouter(prefix="/v1/trials/{name}", tags=["Subjects"])


@router.get("/subjects")
def list_subjects(
    trial_request: Annotated[TrialRequest, may(Permission.SEE_SUBJECTS)],
    search: Annotated[Search, Query(description="Part of an id, or a whole code")] = "",
    offset: Annotated[int, Query(ge=0, le=limits.TRIAL_SUBJECTS)] = 0,
    limit: Annotated[int, Query(ge=1, le=limits.PAGE)] = 100,
) -> SubjectPage:
    """The enrolled subjects at your sites, in the order of enrollment."""
    return reading.list_subjects(trial_request, search=search, offset=offset, limit=limit)


@router.post("/corrections")
def change_subject(
    trial_request: Annotated[TrialRequest, may(Permission.RECORD)], change: SubjectChange
) -> SubjectView:
    """Correct a subject's covariates or site, withdraw them, or mark them as randomized in error.

    The log keeps the old values. The subject keeps their arm, and later cohorts and the test go on
    using the covariates as randomized.
    """
    return actions.change_subject(trial_request, change=change)


@router.post("/emergencies", status_code=201)
async def unblind_subject(
    trial_request: InEmergency, request: EmergencyRequest, key: RetryKey = None
) -> EmergencyView:
    """See one subject's arm at once, for their safety. The others see only that you did.

    It waits for no lock. If no subject fits for sure, the 404 lists the nearest ids as `matches`.
    """
    unblind = partial(unblinding.unblind_subject, trial_request, request=request, key=key)
    return await ReservedThreads.EMERGENCY.run(unblind)


@router.get("/codes/{code}")
async def look_up_code(
    trial_request: Dispenser, code: Annotated[str, Path(pattern=TYPED_CODE)]
) -> Dispensing:
    """The arm behind an allocation code. Every look-up is audited, even one that fails."""
    look_up = partial(unblinding.look_up_code, trial_request, code=code)
    return await ReservedThreads.LOOK_UP.run(look_up)


@router.get("/code-break-list")
def print_code_break_list(
    trial_request: Annotated[TrialRequest, may(Permission.PRINT_CODE_BREAKS)],
    from_cohort: Annotated[int, Query(ge=1, lt=2**31, description="To add to a printed list")] = 1,
) -> CodeBreakList:
    """Every subject's arm at your sites, to keep for the day the service is unreachable."""
    return code_breaks.print_list(trial_request, first_cohort=from_cohort)


@router.post("/code-breaks", status_code=201)
def record_code_break(
    trial_request: Annotated[TrialRequest, may(Permission.RECORD_CODE_BREAK)],
    use: CodeBreak,
    key: RetryKey = None,
) -> CodeBreakView:
    """Record afterwards that a code-break list was used. It counts as an emergency unblinding."""
    return code_breaks.record_use(trial_request, use=use, key=key)
