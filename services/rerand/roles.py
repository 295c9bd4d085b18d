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
"""The roles that may see arms while a trial is blind."""
BLINDED = frozenset(Role) - UNBLINDED
LIMITED_TO_SITES = frozenset({Role.COORDINATOR, Role.PHARMACIST})
"""The roles that can be limited to sites."""

Sites = Iterable[str] | None
"""None means every site."""


def sees_more(old: Iterable[str], old_sites: Sites, new: Iterable[str], new_sites: Sites) -> bool:
    """Whether a change of roles and sites shows someone arms that were hidden from them."""
    unblinded_before = UNBLINDED.intersection(old)
    unblinded_after = UNBLINDED.intersection(new)
    if not unblinded_after:
        return False
    if unblinded_after - unblinded_before:
        return True

    # They gain no unblinded role, so only more sites can show them more.
    if old_sites is None:
        return False
    if new_sites is None:
        return True
    added_sites = set(new_sites) - set(old_sites)
    return bool(added_sites)
