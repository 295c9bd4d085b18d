"""What a column's name, label, section and categories say of when it was measured."""

import re
from collections.abc import Iterator, Mapping

from rerand.intake.drafting.timing import vocabulary
from rerand.intake.drafting.timing.evidence import EvidenceKind, TimingEvidence
from rerand.intake.drafting.variables import Variable, words_of
from rerand.intake.tables.redcap_names import BOX

_MEANINGS: dict[EvidenceKind, str] = {
    "arm": "the arm",
    "outcome": "an outcome",
    "status": "an event or its status",
    "time": "a follow-up time",
    "visit": "a later visit",
    "conduct": "adherence or withdrawal",
}
_MOST_CATEGORIES = 20
"""With more values, a column is no list of categories."""
_LONGEST_SECTION = 60
"""Of a section's name, as a reason quotes it."""


def evidence(variable: Variable) -> TimingEvidence | None:
    """Why the wording suggests a time after allocation, if it does. The surest signs go first."""
    texts = {"name": _own_words(variable), "label": variable.label_words}
    for source, words in texts.items():
        if kind := _search(vocabulary.DESPITE_BASELINE, words):
            return _suggested(f"Its {source}", kind)
    by_levels = next(_level_kinds(variable), None)
    name_and_label = " ".join(texts.values())
    if by_levels == "arm" and not vocabulary.BEFORE.search(name_and_label):
        return TimingEvidence("arm", "Its categories suggest the arm")
    by_section = _section_evidence(variable.section)
    if _names_baseline(variable):
        # On a later form, "in the past week" is still after allocation.
        return None if _is_fixed(variable) else by_section

    if kind := _kind_of_name(variable):
        return _suggested("Its name", kind)
    if kind := _kind(variable.label_words):
        return _suggested("Its label", kind)
    if by_levels:
        return TimingEvidence(by_levels, f"Its categories suggest {_MEANINGS[by_levels]}")
    return by_section


def says_baseline(variable: Variable) -> bool:
    """Then nothing in the values counts against it."""
    if _names_baseline(variable):
        return True
    return vocabulary.BEFORE.search(words_of(variable.section)) is not None


def _section_evidence(section: str) -> TimingEvidence | None:
    words = words_of(section)
    if vocabulary.BEFORE.search(words) or vocabulary.FIRST_VISIT.search(words):
        return None
    if _kind(words) not in (None, "arm") or vocabulary.LATER_SECTION.search(words):
        reason = f"It is under {section[:_LONGEST_SECTION]!r}, which suggests a later visit"
        return TimingEvidence("visit", reason)
    return None


def _names_baseline(variable: Variable) -> bool:
    texts = (_own_words(variable), variable.label_words)
    return _is_fixed(variable) or any(map(vocabulary.BEFORE.search, texts))


def _is_fixed(variable: Variable) -> bool:
    return any(map(vocabulary.FIXED.fullmatch, (variable.words, variable.label_words)))


def _own_words(variable: Variable) -> str:
    """Without a checkbox's choice, whose number is no visit."""
    box = BOX.fullmatch(variable.name)
    if box is None:
        return variable.words
    field_name = next(filter(None, box.groups()))
    return words_of(field_name)


def _kind_of_name(variable: Variable) -> EvidenceKind | None:
    words = _own_words(variable)
    # A status of inpatient or outpatient is none that a survival analysis would have.
    if words == "status" and _has_other_statuses(variable):
        return None
    if kind := _kind(words):
        return kind
    if vocabulary.SHORT_TIME_POINT.search(words):
        return "visit"
    return None


def _has_other_statuses(variable: Variable) -> bool:
    categories = map(words_of, _categories(variable))
    return any(map(vocabulary.BASELINE_STATUSES.search, categories))


def _kind(words: str) -> EvidenceKind | None:
    for kind, pattern in vocabulary.ALONE.items():
        if pattern.fullmatch(words):
            return kind
    if kind_anywhere := _search(vocabulary.ANYWHERE, words):
        return kind_anywhere
    return "visit" if vocabulary.TIME_POINT.search(words) else None


def _level_kinds(variable: Variable) -> Iterator[EvidenceKind]:
    categories = [words_of(category) for category in _categories(variable)]
    for kind, pattern in vocabulary.LEVELS.items():
        if any(map(pattern.search, categories)):
            yield kind


def _categories(variable: Variable) -> list[str]:
    categories = variable.choices or list(variable.distinct)
    return categories if len(categories) <= _MOST_CATEGORIES else []


def _search(patterns: Mapping[EvidenceKind, re.Pattern[str]], words: str) -> EvidenceKind | None:
    for kind, pattern in patterns.items():
        if pattern.search(words):
            return kind
    return None


def _suggested(source: str, kind: EvidenceKind) -> TimingEvidence:
    return TimingEvidence(kind, f"{source} suggests {_MEANINGS[kind]}")
