"""A subject's id goes in the body, where any text is safe and no proxy logs it."""

from typing import Annotated

from fastapi import APIRouter, Path, Query

from rerand import limits
from rerand.api.dependencies import RetryKey, may
from rerand.subjects import actions, unblinding
from rerand.subjects.schemas import (
    Dispensing,
    EmergencyRequest,
    EmergencyView,
    SubjectChange,
    SubjectPage,
    SubjectView,
)
from rerand.text import Search
from rerand.trials.access import Call
from rerand.trials.permissions import Permission

router = APIRouter(prefix="/v1/trials/{name}", tags=["Subjects"])


@router.get("/subjects")
def list_subjects(
    call: Annotated[Call, may(Permission.SEE_SUBJECTS)],
    search: Annotated[Search, Query(description="Part of an id, or a whole code")] = "",
    offset: Annotated[int, Query(ge=0, le=limits.TRIAL_SUBJECTS)] = 0,
    limit: Annotated[int, Query(ge=1, le=limits.PAGE)] = 100,
) -> SubjectPage:
    """The enrolled subjects at your sites, in the order of enrollment."""
    return actions.list_subjects(call, search=search, offset=offset, limit=limit)


@router.post("/corrections")
def change_subject(
    call: Annotated[Call, may(Permission.RECORD)], change: SubjectChange
) -> SubjectView:
    """Correct a subject's covariates or site, withdraw them, or mark them as randomized in error.

    The log keeps the old values. The subject keeps their arm, and later cohorts and the test go on
    using the covariates as randomized.
    """
    return actions.change_subject(call, change=change)


@router.post("/emergencies", status_code=201)
def unblind_subject(
    call: Annotated[Call, may(Permission.UNBLIND_SUBJECT)],
    request: EmergencyRequest,
    key: RetryKey = None,
) -> EmergencyView:
    """See one subject's arm at once, for their safety. The others see only that you did."""
    return unblinding.unblind_subject(call, request=request, key=key)


@router.get("/codes/{code}")
def look_up_code(
    call: Annotated[Call, may(Permission.SEE_ARMS)],
    code: Annotated[str, Path(pattern=r"^[A-Za-z0-9 -]{1,20}$")],
) -> Dispensing:
    """The arm behind an allocation code. Every look-up is audited."""
    return unblinding.look_up_code(call, code=code)
