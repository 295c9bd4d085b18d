"""What an amendment may change. Nothing here can alter a cohort that is already allocated."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from rerand.faults import Fault, InputError
from rerand.stats.design.trial import Design


@dataclass(frozen=True)
class DesignChange:
    key: str
    was: Any
    now: Any

    @property
    def is_prespecification(self) -> bool:
        """It concerns only what is measured and asked, and so has no bearing on enrollment."""
        return self.key.startswith(("outcomes", "analysis."))


def _appended(change: DesignChange) -> bool:
    was, now = change.was or [], change.now or []
    return bool(now[: len(was)] == was)


def _free(change: DesignChange) -> bool:
    return True


_APPEND = (_appended, "Add new ones at the end, and leave the others as they are")
_RULES: dict[str, tuple[Callable[[DesignChange], bool], str]] = {
    r"sites": (
        lambda c: c.now is None or (c.was and _appended(c)),
        "Add new sites at the end of the list. Where any site may enroll, that stays so",
    ),
    r"(id|site)_aliases|outcomes|analysis\.prespecified": _APPEND,
    r"covariates\[\d+]\.(levels|level_aliases\..*)": _APPEND,
    r"(covariates|outcomes)\[\d+]\.(aliases|missing_codes)": _APPEND,
    r"outcomes\[\d+]\.levels": (
        lambda c: c.was is None,
        "Levels can be added, but not changed: recorded outcomes were read by them",
    ),
    r"covariates\[\d+]\.min": (
        lambda c: c.now is None or (c.was is not None and c.now < c.was),
        "A range can only be widened",
    ),
    r"covariates\[\d+]\.max": (
        lambda c: c.now is None or (c.was is not None and c.now > c.was),
        "A range can only be widened",
    ),
    r"planned_cohorts|balance\.(budget|schedule)|ceiling|site_ceilings\..*": (_free, ""),
    r"balance\.stratum_weights\..*": (
        lambda c: c.was is None,
        "Only a stratum that has no weight yet can be given one",
    ),
    r"waiting_list\..*": (
        lambda c: c.key != "waiting_list.urgent" or c.now is not None,
        "A waiting list cannot be taken away",
    ),
    r"edition": (lambda c: False, "A trial keeps the edition that it was created with"),
    r"arms.*": (lambda c: False, "The arms and their ratio can never change"),
}


def check_amendment(old: Design, new: Design) -> list[DesignChange]:
    """What the amendment changes, if all of it may be changed."""
    changes, faults = list(_differences("", old.as_json(), new.as_json())), []
    for change in changes:
        rules = (rule for pattern, rule in _RULES.items() if re.fullmatch(pattern, change.key))
        allowed, cause = next(rules, (lambda _: False, "An amendment cannot change this"))
        if not allowed(change):
            faults.append(Fault(cause, column=change.key))
    if faults:
        raise InputError("The design cannot be amended in this way", faults)
    return changes


def _differences(key: str, was: Any, now: Any) -> Iterator[DesignChange]:
    if was == now:
        return
    if isinstance(was, dict) or isinstance(now, dict):
        was, now = was or {}, now or {}
        for name in was | now:
            yield from _differences(f"{key}.{name}".lstrip("."), was.get(name), now.get(name))
    elif key in ("covariates", "outcomes") and len(now) >= len(was):
        for place, pair in enumerate(zip(was, now, strict=False), 1):
            yield from _differences(f"{key}[{place}]", *pair)
        if len(now) > len(was):
            yield DesignChange(key, None, now[len(was) :])
    else:
        yield DesignChange(key, was, now)
