"""Who may do what in a trial: the one table that every action consults."""

from collections.abc import Iterable
from enum import Enum, StrEnum


class Role(StrEnum):
    INVESTIGATOR = "investigator"
    COORDINATOR = "coordinator"
    PHARMACIST = "pharmacist"
    STATISTICIAN = "statistician"
    MONITOR = "monitor"
    AUDITOR = "auditor"


class Permission(Enum):
    """Each value completes "Your role may not ..."."""

    VIEW = "see the trial"
    MANAGE = "manage the trial's members or lifecycle"
    ENROLL = "enroll subjects"
    RECORD_OUTCOMES = "record outcomes"
    SEE_BALANCE = "see distances, thresholds or draws"
    ANALYSE = "run or read analyses"
    READ_LOG = "read the audit log or export the trial"


_INVESTIGATOR, _COORDINATOR, _PHARMACIST, _STATISTICIAN, _MONITOR, _AUDITOR = Role

GRANTS: dict[Permission, set[Role]] = {
    Permission.VIEW: set(Role),
    Permission.MANAGE: {_INVESTIGATOR},
    Permission.ENROLL: {_INVESTIGATOR, _COORDINATOR},
    Permission.RECORD_OUTCOMES: {_INVESTIGATOR, _COORDINATOR},
    Permission.SEE_BALANCE: {_INVESTIGATOR, _STATISTICIAN, _MONITOR, _AUDITOR},
    Permission.ANALYSE: {_INVESTIGATOR, _STATISTICIAN, _MONITOR},
    Permission.READ_LOG: {_INVESTIGATOR, _STATISTICIAN, _MONITOR, _AUDITOR},
}


def allows(roles: Iterable[str], permission: Permission) -> bool:
    return not GRANTS[permission].isdisjoint(roles)
