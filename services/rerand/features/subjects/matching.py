"""Finding the subject whom someone means, from an id or a code typed in a hurry.

Only case and spaces are passed over. Any other difference could be another subject, so the near
matches are offered and none is chosen. Nothing here looks beyond the caller's own sites.
"""

import re
import unicodedata

from sqlalchemy import or_

from rerand.core.transactions import TrialTransaction
from rerand.db.encoding import storable
from rerand.db.tables.cohorts import Subject
from rerand.errors import NoSuchSubject
from rerand.features.cohorts import queries
from rerand.features.subjects.queries import no_such_subject
from rerand.look_alikes import repeat_key
from rerand.record.concealment import as_code
from rerand.text import fold

OFFERED = 10
_LOOK_ALIKES = str.maketrans("oilı", "0111")
_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")
_LEADING_ZEROS = re.compile(r"(?<![0-9])0+(?=[0-9])")


def find_meant(transaction: TrialTransaction, typed: str, *, is_code: bool = False) -> Subject:
    """`is_code` only settles text that is exactly one subject's id and another's code."""
    searched = storable(transaction.session, typed)
    code = as_code(fold(searched))
    query = queries.visible_subjects(transaction)
    found = transaction.session.scalars(
        query.where(or_(Subject.key == repeat_key(searched), Subject.code == code))
    )
    sure = [s for s in found if s.code == code or _unspaced(s.label) == _unspaced(typed)]
    exact = [s for s in sure if (s.code if is_code else s.label) == typed]
    if len(exact) == 1:
        return exact[0]
    if len(sure) == 1:
        return sure[0]
    if sure:
        labels = [subject.label for subject in sure]
        raise NoSuchSubject(f"That fits more than one subject. {_offer(labels)}", labels)
    near = _near_matches(transaction, typed)
    if not near:
        raise no_such_subject(transaction)
    refusal = no_such_subject(transaction, _offer(near))
    refusal.matches = near[:OFFERED]
    raise refusal


def _offer(labels: list[str]) -> str:
    more = f", and {len(labels) - OFFERED:,} more" if len(labels) > OFFERED else ""
    return (
        f"The nearest ids are: {', '.join(labels[:OFFERED])}{more}. Ask for one only if the "
        "subject's own papers confirm it"
    )


def _near_matches(transaction: TrialTransaction, typed: str) -> list[str]:
    """The ids of those whose id or code is close to this, the closest first."""
    letters = _letters(typed)
    if not letters:
        return []
    outline = _outline(letters)
    query = queries.visible_subjects(transaction).with_only_columns(Subject.label, Subject.code)
    same_outline, one_slip, same_end = [], [], []
    for label, code in transaction.session.execute(query):
        their_letters = _letters(label)
        their_outline = _outline(their_letters)
        code_letters = (code or "").replace("-", "").lower()
        if their_outline == outline or code_letters == letters:
            same_outline.append(label)
        elif their_outline.endswith(outline) and not _ends_in_digit(their_outline[: -len(outline)]):
            same_end.append(label)
        elif _one_slip_apart(letters, their_letters) or (
            code and _one_slip_apart(letters, code_letters)
        ):
            one_slip.append(label)
    return same_outline + same_end + one_slip


def _unspaced(text: str) -> str:
    return fold(text).replace(" ", "")


def _letters(text: str) -> str:
    """Its letters and digits, without case or accents."""
    return _NOT_ALPHANUMERIC.sub("", unicodedata.normalize("NFKD", text.casefold()))


def _outline(letters: str) -> str:
    """The same for G011, G11 and GO11."""
    return _LEADING_ZEROS.sub("", letters.translate(_LOOK_ALIKES))


def _ends_in_digit(text: str) -> bool:
    return text[-1:].isdigit()


def _one_slip_apart(first: str, second: str) -> bool:
    """Whether one character is wrong, missing or extra, or two neighbours are swapped."""
    shorter, longer = sorted((first, second), key=len)
    if len(longer) - len(shorter) > 1:
        return False
    place = 0
    while place < len(shorter) and shorter[place] == longer[place]:
        place += 1
    if len(shorter) < len(longer):
        return shorter[place:] == longer[place + 1 :]
    replaced = shorter[place + 1 :] == longer[place + 1 :]
    swapped = shorter[place : place + 2] == longer[place : place + 2][::-1]
    return replaced or (swapped and shorter[place + 2 :] == longer[place + 2 :])
