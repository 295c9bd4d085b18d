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


GRANTS: dict[Permission, set[Role]] = {
    Permission.VIEW: set(Role),
    Permission.MANAGE: {Role.INVESTIGATOR},
    Permission.STEER: {Role.INVESTIGATOR},
    Permission.PRESPECIFY: {Role.INVESTIGATOR, Role.STATISTICIAN},
    Permission.APPROVE: set(Role),
    Permission.ENROLL: {Role.INVESTIGATOR, Role.COORDINATOR},
    Permission.RECORD: {Role.INVESTIGATOR, Role.COORDINATOR},
    Permission.SEE_SUBJECTS: set(Role) - {Role.PHARMACIST},
    Permission.UNBLIND_SUBJECT: {Role.INVESTIGATOR, Role.COORDINATOR},
    Permission.PRINT_CODE_BREAKS: {Role.PHARMACIST},
    Permission.RECORD_CODE_BREAK: {Role.INVESTIGATOR, Role.COORDINATOR, Role.PHARMACIST},
    Permission.SEE_ARMS: set(Role),
    Permission.SEE_BALANCE: {Role.INVESTIGATOR, Role.STATISTICIAN, Role.MONITOR, Role.AUDITOR},
    Permission.ANALYSE: {Role.INVESTIGATOR, Role.STATISTICIAN, Role.MONITOR},
    Permission.LOOK: {Role.MONITOR},
    Permission.READ_LOG: {Role.INVESTIGATOR, Role.STATISTICIAN, Role.MONITOR, Role.AUDITOR},
}
"""The roles that have each permission, before the two rules below."""

REVEALING = {
    Permission.SEE_ARMS,
    Permission.SEE_BALANCE,
    Permission.LOOK,
    Permission.PRINT_CODE_BREAKS,
}
"""While a trial is blind, only its unblinded roles have these."""

SUSPENDED_AFTER_RESET = REVEALING | {
    Permission.MANAGE,
    Permission.STEER,
    Permission.PRESPECIFY,
    Permission.APPROVE,
}
"""While a trial is blind, a member who is awaiting reapproval does not have these."""


def grants(roles: Iterable[str], permission: Permission) -> bool:
    """Whether the table gives one of these roles the permission, whatever the trial's state."""
    return not GRANTS[permission].isdisjoint(roles)


def refusal_reason(
    roles: Iterable[str], permission: Permission, *, blind: bool, awaiting_reapproval: bool
) -> str | None:
    """Why a member with these roles lacks this permission, or None if they have it."""
    granting_roles = GRANTS[permission].intersection(roles)
    if not granting_roles:
        return f"Your role may not {permission.value}"
    if blind and permission in REVEALING and granting_roles.isdisjoint(UNBLINDED):
        return f"Your role may not {permission.value} until the trial is unblinded"
    if blind and awaiting_reapproval and permission in SUSPENDED_AFTER_RESET:
        return (
            f"Your account was reset, so you may not {permission.value} until another member "
            "has approved your return"
        )
    return None
