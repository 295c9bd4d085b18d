"""A follow-up time and its event's status, which come as a pair whatever they are called."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from rerand.intake.drafting.timing.evidence import Found, TimingEvidence
from rerand.intake.drafting.variables import Variable

_TIME = re.compile(r"time\b|\btime|\b(?:t|days|weeks|months|mos|years|yrs|dur\w*)\b|days\b")
_OTHER_TIME = re.compile(r"time(?: [0-9]+)?$")
_NOT_FOLLOW_UP = re.compile(
    r"\b(?:age|diag\w*|dx|disease|onset|symptom\w*|educ\w*|school\w*|pack|smok\w*|per|pro ?time"
    r"|prothrombin|gestation\w*|life ?time|sleep|screen|walk\w*)"
)
_STATUSES = 3
_ENOUGH_AT_THE_END = 8
"""Subjects whose follow-up ended with the study. Fewer may share a status by chance."""


def times_and_statuses(
    undecided: Collection[Variable], variables: Sequence[Variable], found: Found
) -> Found:
    """The variables are in the file's order. A pair stands side by side, usually the time first."""
    pairs: Found = {}
    open_to_doubt = set(undecided)
    neighbours = list(pairwise(variables))
    in_usual_order = set(neighbours)
    for time, status in [*neighbours, *((right, left) for left, right in neighbours)]:
        is_taken = time in pairs or status in pairs
        if is_taken or not {time, status} <= open_to_doubt:
            continue
        if not _has_shape(time, status):
            continue
        is_known_time = time in found and found[time].kind == "time"
        follows_it = (time, status) in in_usual_order and status.distinct == {"0", "1"}
        is_arm = status in found and found[status].kind == "arm"
        if not is_arm and ((is_known_time and follows_it) or _is_pair(time, status, found)):
            pairs[time] = TimingEvidence(
                "time", f"It looks like the follow-up time of {status.name}"
            )
            pairs[status] = TimingEvidence(
                "status", f"It looks like the event that {time.name} times"
            )
    if any(evidence.kind == "time" for evidence in (found | pairs).values()):
        for variable in undecided:
            if _is_another_time(variable):
                reason = "It looks like the time of a further event"
                pairs.setdefault(variable, TimingEvidence("time", reason))
    return pairs


def _is_another_time(variable: Variable) -> bool:
    """Beside a follow-up time, the likes of rltime and etime1."""
    is_named_so = _OTHER_TIME.search(variable.words) and not _NOT_FOLLOW_UP.search(variable.words)
    return bool(is_named_so) and variable.is_measurement


def _has_shape(time: Variable, status: Variable) -> bool:
    if time.numbers is None or not time.is_measurement:
        return False
    negatives = int(np.count_nonzero(time.numbers < 0))
    is_never_negative = negatives <= 0.01 * time.count
    return is_never_negative and 2 <= len(status.distinct) <= _STATUSES


def _is_pair(time: Variable, status: Variable, found: Found) -> bool:
    if _ends_with_the_study(time, status):
        return True
    words = f"{time.words} {time.label_words}"
    if not _TIME.search(words) or _NOT_FOLLOW_UP.search(words):
        return False
    if status in found and found[status].kind in ("status", "outcome"):
        return True
    return _share_a_stem(time, status)


def _share_a_stem(time: Variable, status: Variable) -> bool:
    """As stroke_days and stroke do, or ptime and pstat."""
    stem = re.sub(r"time|days|weeks|months|years|\b(?:t|to)\b| ", "", time.words)
    status_stem = re.sub(r"stat(?:us)?|event|ind\b| ", "", status.words)
    return bool(stem) and stem == status_stem


def _ends_with_the_study(time: Variable, status: Variable) -> bool:
    """Many share the longest time and one status, and nearly everyone else has the other."""
    assert time.numbers is not None
    is_last = time.numbers == np.nanmax(time.numbers)
    at_end = [value for value, last in zip(status.values, is_last, strict=True) if last]
    earlier = [value for value, last in zip(status.values, is_last, strict=True) if not last]
    if min(len(at_end), len(earlier)) < _ENOUGH_AT_THE_END or len(set(at_end)) > 1:
        return False
    return earlier.count(at_end[0]) <= 0.3 * len(earlier)
