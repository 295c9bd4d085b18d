"""A follow-up time and its event's status, which come as a pair whatever they are called."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from rerand.intake.drafting.timing.evidence import Found, TimingEvidence, kind_found
from rerand.intake.drafting.variables import Variable

_TIME = re.compile(r"time\b|\btime|\b(?:t|days|weeks|months|mos|years|yrs|dur\w*)\b|days\b")
_OTHER_TIME = re.compile(r"time(?: [0-9]+)?$")
_NOT_FOLLOW_UP = re.compile(
    r"\b(?:age|diag\w*|dx|disease|onset|symptom\w*|educ\w*|school\w*|pack|smok\w*|per|pro ?time"
    r"|prothrombin|gestation\w*|life ?time|sleep|screen|walk\w*)"
)
_MOST_STATUSES = 3
_ENOUGH_AT_THE_END = 8
"""Subjects whose follow-up ended with the study. Fewer may share a status by chance."""
_MOST_CENSORED_EARLY = 0.3
"""The share of the other subjects who may have that status too."""
_MOST_NEGATIVE = 0.01
"""The share of times that may be negative by mistake."""


def times_and_statuses(
    undecided: Collection[Variable], variables: Sequence[Variable], found: Found
) -> Found:
    """The variables are in the file's order. A pair stands side by side, usually the time first."""
    more = _pairs(set(undecided), variables, found)
    all_evidence = (found | more).values()
    if any(evidence.kind == "time" for evidence in all_evidence):
        for variable in undecided:
            if _is_another_time(variable):
                reason = "It looks like the time of a further event"
                more.setdefault(variable, TimingEvidence("time", reason))
    return more


def _pairs(undecided: set[Variable], variables: Sequence[Variable], found: Found) -> Found:
    time_first = [(left, right, True) for left, right in pairwise(variables)]
    status_first = [(right, left, False) for left, right in pairwise(variables)]
    pairs: Found = {}
    for time, status, is_time_first in time_first + status_first:
        is_taken = time in pairs or status in pairs
        if is_taken or time not in undecided or status not in undecided:
            continue
        if not _has_shape(time, status) or kind_found(status, found) == "arm":
            continue
        follows_known_time = is_time_first and kind_found(time, found) == "time"
        is_indicator = status.distinct == {"0", "1"}
        if (follows_known_time and is_indicator) or _is_pair(time, status, found):
            time_reason = f"It looks like the follow-up time of {status.name}"
            status_reason = f"It looks like the event that {time.name} times"
            pairs[time] = TimingEvidence("time", time_reason)
            pairs[status] = TimingEvidence("status", status_reason)
    return pairs


def _is_another_time(variable: Variable) -> bool:
    """Beside a follow-up time, the likes of rltime and etime1."""
    is_named_so = _OTHER_TIME.search(variable.words) and not _NOT_FOLLOW_UP.search(variable.words)
    return bool(is_named_so) and variable.is_measurement


def _has_shape(time: Variable, status: Variable) -> bool:
    """Whether the one has the values of a time, and the other those of a status."""
    if time.numbers is None or not time.is_measurement:
        return False
    negatives = int(np.count_nonzero(time.numbers < 0))
    is_never_negative = negatives <= _MOST_NEGATIVE * time.count
    return is_never_negative and 2 <= len(status.distinct) <= _MOST_STATUSES


def _is_pair(time: Variable, status: Variable, found: Found) -> bool:
    if _ends_with_the_study(time, status):
        return True
    words = f"{time.words} {time.label_words}"
    if not _TIME.search(words) or _NOT_FOLLOW_UP.search(words):
        return False
    if kind_found(status, found) in ("status", "outcome"):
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
    censored = at_end[0]
    return earlier.count(censored) <= _MOST_CENSORED_EARLY * len(earlier)
