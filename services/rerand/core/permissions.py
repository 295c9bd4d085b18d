"""Who may do what in a trial: the one table that every action consults."""

from collections.abc import Iterable
from enum import Enum

from rerand.roles import UNBLINDED, Role


class Permission(Enum):
    """Each value completes "You may not ..."."""

    VIEW = "see the trial and its cohorts"
    MANAGE = "manage members and the lifecycle"
    STEER = "amend the design, pause enrollment and cut the waiting list early"
    PRESPECIFY = "add outcomes and pre-specified analyses"
    APPROVE = "approve a step as the second member"
    ENROLL = "enroll subjects"
    RECORD = "record outcomes, corrections and withdrawals"
    SEE_SUBJECTS = "see subjects and their covariates"
    UNBLIND_SUBJECT = "unblind a subject in an emergency"
    PRINT_CODE_BREAKS = "print a code-break list"
    RECORD_CODE_BREAK = "record that a code-break list was used"
    SEE_ARMS = "see arms"
    SEE_BALANCE = "see distances, thresholds and draws"
    ANALYSE = "run and read analyses"
    LOOK = "take an interim look, and see its results"
    READ_LOG = "read the audit log and export the trial"


_INVESTIGATOR, _COORDINATOR, _PHARMACIST, _STATISTICIAN, _MONITOR, _AUDITOR = Role

GRANTS: dict[Permission, set[Role]] = {
    Permission.VIEW: set(Role),
    Permission.MANAGE: {_INVESTIGATOR},
    Permission.STEER: {_INVESTIGATOR},
    Permission.PRESPECIFY: {_INVESTIGATOR, _STATISTICIAN},
    Permission.APPROVE: set(Role),
    Permission.ENROLL: {_INVESTIGATOR, _COORDINATOR},
    Permission.RECORD: {_INVESTIGATOR, _COORDINATOR},
    Permission.SEE_SUBJECTS: set(Role) - {_PHARMACIST},
    Permission.UNBLIND_SUBJECT: {_INVESTIGATOR, _COORDINATOR},
    Permission.PRINT_CODE_BREAKS: {_PHARMACIST},
    Permission.RECORD_CODE_BREAK: {_INVESTIGATOR, _COORDINATOR, _PHARMACIST},
    Permission.SEE_ARMS: set(Role),
    Permission.SEE_BALANCE: {_INVESTIGATOR, _STATISTICIAN, _MONITOR, _AUDITOR},
    Permission.ANALYSE: {_INVESTIGATOR, _STATISTICIAN, _MONITOR},
    Permission.LOOK: {_MONITOR},
    Permission.READ_LOG: {_INVESTIGATOR, _STATISTICIAN, _MONITOR, _AUDITOR},
}
REVEALING = {
    Permission.SEE_ARMS,
    Permission.SEE_BALANCE,
    Permission.LOOK,
    Permission.PRINT_CODE_BREAKS,
}
"""While a trial is blind, only its unblinded roles have these."""
TRUSTED = REVEALING | {
    Permission.MANAGE,
    Permission.STEER,
    Permission.PRESPECIFY,
    Permission.APPROVE,
}
"""While a trial is blind, these rest from a reset of the account until a member vouches for it."""


def obstacle(
    roles: Iterable[str], permission: Permission, *, blind: bool, doubted: bool
) -> str | None:
    """Why a member does not have this permission, if they do not."""
    granting = GRANTS[permission].intersection(roles)
    if not granting:
        return f"Your role may not {permission.value}"
    if blind and permission in REVEALING and granting.isdisjoint(UNBLINDED):
        return f"Your role may not {permission.value} until the trial is unblinded"
    if blind and doubted and permission in TRUSTED:
        return (
            f"Your account was reset, so you may not {permission.value} until another member "
            "has approved your return"
        )
    return None
