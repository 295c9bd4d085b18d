"""Finding the subject whom someone means, from an id or a code typed in a hurry.

Only case and spaces are ignored. Any other difference could be another subject, so the near matches
are offered and none is chosen. Nothing here looks beyond the caller's own sites.
"""

import re
import unicodedata

from sqlalchemy import or_

from rerand.core.transactions import TrialTransaction
from rerand.db.encoding import storable
from rerand.db.tables.cohorts import Subject
from rerand.errors import NoSuchSubject
from rerand.features.cohorts.queries import visible_subjects
from rerand.features.subjects.queries import no_such_subject
from rerand.look_alikes import repeat_key
from rerand.record.concealment import as_code
from rerand.text import fold

_MATCHES_OFFERED = 10
_LETTERS_AS_DIGITS = str.maketrans("oilı", "0111")
_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")
_LEADING_ZEROS = re.compile(r"(?<![0-9])0+(?=[0-9])")


def find_typed(transaction: TrialTransaction, typed: str, *, is_code: bool = False) -> Subject:
    """Find the one subject with this id or code, or refuse and offer the nearest ids.

    `is_code` matters only if the text is exactly one subject's id and another's code.
    """
    matches = _matches(transaction, typed)
    if is_code:
        exact = [subject for subject in matches if subject.code == typed]
    else:
        exact = [subject for subject in matches if subject.label == typed]
    if len(exact) == 1:
        return exact[0]
    if len(matches) == 1:
        return matches[0]
    if matches:
        labels = [subject.label for subject in matches]
        raise NoSuchSubject(f"That fits more than one subject. {_offer(labels)}", labels)

    near = _near_matches(transaction, typed)
    if not near:
        raise no_such_subject(transaction)
    refusal = no_such_subject(transaction, _offer(near))
    refusal.matches = near[:_MATCHES_OFFERED]
    raise refusal


def _matches(transaction: TrialTransaction, typed: str) -> list[Subject]:
    """List the subjects with this code, or with this id apart from case and spaces."""
    searched = storable(transaction.session, typed)
    code = as_code(fold(searched))
    is_candidate = or_(Subject.key == repeat_key(searched), Subject.code == code)
    candidates = transaction.session.scalars(visible_subjects(transaction).where(is_candidate))
    return [
        subject
        for subject in candidates
        if subject.code == code or _unspaced(subject.label) == _unspaced(typed)
    ]


def _near_matches(transaction: TrialTransaction, typed: str) -> list[str]:
    """List the ids of those whose id or code is close to this, the closest first."""
    typed_plain = _alphanumeric(typed)
    if not typed_plain:
        return []
    typed_loose = _loose_form(typed_plain)

    look_alike = []
    same_ending = []
    one_typo = []
    query = visible_subjects(transaction).with_only_columns(Subject.label, Subject.code)
    for label, code in transaction.session.execute(query):
        label_plain = _alphanumeric(label)
        label_loose = _loose_form(label_plain)
        code_plain = (code or "").replace("-", "").lower()
        if label_loose == typed_loose or code_plain == typed_plain:
            look_alike.append(label)
        elif _lacks_only_prefix(typed_loose, label_loose):
            same_ending.append(label)
        elif _one_typo_apart(typed_plain, label_plain) or (
            code and _one_typo_apart(typed_plain, code_plain)
        ):
            one_typo.append(label)
    return look_alike + same_ending + one_typo


def _offer(labels: list[str]) -> str:
    offered = ", ".join(labels[:_MATCHES_OFFERED])
    if len(labels) > _MATCHES_OFFERED:
        offered += f", and {len(labels) - _MATCHES_OFFERED:,} more"
    return (
        f"The nearest ids are: {offered}. Ask for one only if the subject's own papers confirm it"
    )


def _unspaced(text: str) -> str:
    return fold(text).replace(" ", "")


def _alphanumeric(text: str) -> str:
    """Keep the letters and digits, without case or accents."""
    decomposed = unicodedata.normalize("NFKD", text.casefold())
    return _NOT_ALPHANUMERIC.sub("", decomposed)


def _loose_form(alphanumeric: str) -> str:
    """Give a form that is the same for G011, G11 and GO11."""
    return _LEADING_ZEROS.sub("", alphanumeric.translate(_LETTERS_AS_DIGITS))


def _lacks_only_prefix(typed: str, label: str) -> bool:
    """Whether the text is the end of the id, and does not begin in the middle of a number."""
    if not label.endswith(typed):
        return False
    prefix = label[: -len(typed)]
    return not prefix[-1:].isdigit()


def _one_typo_apart(first: str, second: str) -> bool:
    """Whether one character is wrong, missing or extra, or two neighbours are swapped."""
    shorter, longer = sorted((first, second), key=len)
    if len(longer) - len(shorter) > 1:
        return False

    # Drop the beginning that they share, so that any typo is in the first character.
    shared = 0
    while shared < len(shorter) and shorter[shared] == longer[shared]:
        shared += 1
    shorter = shorter[shared:]
    longer = longer[shared:]

    if len(shorter) < len(longer):
        return shorter == longer[1:]
    is_replaced = shorter[1:] == longer[1:]
    is_swapped = shorter[:2] == longer[:2][::-1] and shorter[2:] == longer[2:]
    return is_replaced or is_swapped
