"""The roles in a trial. The service grants them, and `rerand verify` checks how it did."""

from collections.abc import Iterable
from enum import StrEnum


class Role(StrEnum):
    INVESTIGATOR = "investigator"
    COORDINATOR = "coordinator"
    PHARMACIST = "pharmacist"
    STATISTICIAN = "statistician"
    MONITOR = "monitor"
    AUDITOR = "auditor"


UNBLINDED = frozenset({Role.PHARMACIST, Role.MONITOR})
BLINDED = frozenset(Role) - UNBLINDED
LIMITED_TO_SITES = frozenset({Role.COORDINATOR, Role.PHARMACIST})
"""The roles that can be limited to sites."""

Sites = Iterable[str] | None
"""None for all of them."""


def sees_more(old: Iterable[str], old_sites: Sites, new: Iterable[str], new_sites: Sites) -> bool:
    """Whether a change of roles and sites shows someone arms that were hidden from them."""
    before, after = UNBLINDED.intersection(old), UNBLINDED.intersection(new)
    if not after or after - before:
        return bool(after)
    return old_sites is not None and (new_sites is None or not set(new_sites) <= set(old_sites))
