"""What an amendment may change. Nothing here can alter a cohort that is already allocated."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from rerand.faults import Fault, InputError
from rerand.stats.design.outcomes import AnalysisSpec
from rerand.stats.design.trial import Design


@dataclass(frozen=True)
class DesignChange:
    """One key that differs between two versions of a design. None stands for an absent key."""

    key: str
    was: Any
    now: Any

    @property
    def is_prespecification(self) -> bool:
        """It concerns only what is measured and asked, and so has no bearing on enrollment."""
        return self.key.startswith(("outcomes", "analysis."))


@dataclass(frozen=True)
class _AmendmentRule:
    allows: Callable[[DesignChange], bool]
    refusal: str = ""
    """What to say of a change that it does not allow."""


def _always(change: DesignChange) -> bool:
    return True


def _never(change: DesignChange) -> bool:
    return False


def _appends(change: DesignChange) -> bool:
    was = change.was or []
    now = change.now or []
    return bool(now[: len(was)] == was)


def _adds_the_key(change: DesignChange) -> bool:
    return change.was is None


def _keeps_the_key(change: DesignChange) -> bool:
    return change.now is not None


def _admits_more_sites(change: DesignChange) -> bool:
    """With no list of sites, any site may enroll."""
    if change.now is None:
        return True
    return bool(change.was) and _appends(change)


def _lowers_the_limit(change: DesignChange) -> bool:
    if change.now is None:
        return True
    return change.was is not None and change.now < change.was


def _raises_the_limit(change: DesignChange) -> bool:
    if change.now is None:
        return True
    return change.was is not None and change.now > change.was


_FREE = _AmendmentRule(_always)
_APPEND = _AmendmentRule(_appends, "Add new ones at the end, and leave the others as they are")
_FIXED = _AmendmentRule(_never, "An amendment cannot change this")

# The first pattern that matches a key gives its rule. A key that matches none is fixed.
_RULES = {
    r"sites": _AmendmentRule(
        _admits_more_sites,
        "Add new sites at the end of the list. Where any site may enroll, that stays so",
    ),
    r"(id|site)_aliases|outcomes|analysis\.prespecified": _APPEND,
    r"covariates\[\d+]\.(levels|level_aliases\..*)": _APPEND,
    r"(covariates|outcomes)\[\d+]\.(aliases|missing_codes)": _APPEND,
    r"outcomes\[\d+]\.levels": _AmendmentRule(
        _adds_the_key, "Levels can be added, but not changed: recorded outcomes were read by them"
    ),
    r"outcomes\[\d+]\.adjust_for": _AmendmentRule(
        _never, "What an outcome is adjusted for is fixed. Only a new outcome can bring its own"
    ),
    r"covariates\[\d+]\.balance": _AmendmentRule(_never, "What is balanced can never change"),
    r"covariates\[\d+]\.min": _AmendmentRule(_lowers_the_limit, "A range can only be widened"),
    r"covariates\[\d+]\.max": _AmendmentRule(_raises_the_limit, "A range can only be widened"),
    r"planned_cohorts|balance\.(budget|schedule)|ceiling|site_ceilings\..*": _FREE,
    r"balance\.stratum_weights\..*": _AmendmentRule(
        _adds_the_key, "Only a stratum that has no weight yet can be given one"
    ),
    # Every waiting list has the key `urgent`, so that key goes only when the list does.
    r"waiting_list\.urgent": _AmendmentRule(_keeps_the_key, "A waiting list cannot be taken away"),
    r"waiting_list\..*": _FREE,
    r"edition": _AmendmentRule(_never, "A trial keeps the edition that it was created with"),
    r"arms\[\d+]\.closed(_on_outcomes)?": _AmendmentRule(
        _adds_the_key, "A closed arm stays closed, on the grounds that were given then"
    ),
    r"arms.*|factors": _AmendmentRule(
        _never, "The arms and their ratio can never change, though an arm can be closed"
    ),
}


def check_amendment(old: Design, new: Design) -> list[DesignChange]:
    """What the amendment changes, if all of it may be changed."""
    changes = list(_differences("", old.as_json(), new.as_json()))
    faults = []
    for change in changes:
        rule = _rule_for(change.key)
        if not rule.allows(change):
            faults.append(Fault(rule.refusal, column=change.key))
    if faults:
        raise InputError("The design cannot be amended in this way", faults)
    return changes


def require_open_arms(design: Design) -> None:
    """Refuse a design with a closed arm as a trial's first. A later version may have one."""
    cause = "Only an amendment closes an arm. Take out closed and closed_on_outcomes, or the arm"
    faults = [
        Fault(cause, column=f"arms[{number}].closed")
        for number, arm in enumerate(design.arms, 1)
        if arm.closed
    ]
    if faults:
        raise InputError("A trial cannot begin with a closed arm", faults)


def statistic_changes(old: Design, new: Design) -> dict[str, DesignChange]:
    """By the outcome's name, each default statistic that the amendment changes without naming it.

    The default depends on the planned size, and on the number of coded covariates.
    """
    changes = {}
    for number, outcome in enumerate(old.outcomes, 1):
        own_analysis = AnalysisSpec(outcome=outcome.name)
        was = old.settle(own_analysis).statistic
        now = new.settle(own_analysis).statistic
        if was != now:
            changes[outcome.name] = DesignChange(f"outcomes[{number}].default_statistic", was, now)
    return changes


def _rule_for(key: str) -> _AmendmentRule:
    for pattern, rule in _RULES.items():
        if re.fullmatch(pattern, key):
            return rule
    return _FIXED


def _differences(key: str, was: Any, now: Any) -> Iterator[DesignChange]:
    """The innermost keys that differ, named as in `covariates[2].max`."""
    if was == now:
        return
    if isinstance(was, dict) or isinstance(now, dict):
        was = was or {}
        now = now or {}
        for name in was | now:
            inner_key = f"{key}.{name}" if key else name
            yield from _differences(inner_key, was.get(name), now.get(name))
    elif key == "arms" and _names_and_weights(was) == _names_and_weights(now):
        for index, old_entry in enumerate(was):
            yield from _differences(f"{key}[{index + 1}]", old_entry, now[index])
    elif key in ("covariates", "outcomes") and len(now) >= len(was):
        for index, old_entry in enumerate(was):
            yield from _differences(f"{key}[{index + 1}]", old_entry, now[index])
        added = now[len(was) :]
        if added:
            yield DesignChange(key, None, added)
    else:
        yield DesignChange(key, was, now)


def _names_and_weights(arms: list[dict[str, Any]]) -> list[tuple[str, float]]:
    return [(arm["name"], arm["weight"]) for arm in arms]
