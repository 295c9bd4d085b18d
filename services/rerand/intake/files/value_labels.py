"""What the words of a value label, or of a checkbox's choice, say."""

import re
from functools import lru_cache

from rerand.stats.values.event_codes import says_no_event
from rerand.stats.values.spellings import is_missing, plain, yes_or_no
from rerand.text import without_accents

_LEADING_CODE = re.compile(r"[(\[]?(?P<code>-?[0-9]{1,4})[)\]]? ?[-_=:.,]? ?(?P<rest>[^\W\d_].*)")
_WORD = re.compile(r"[^\W\d_]+")
_NEGATIONS = ("not", "non", "no", "never", "without", "nicht", "kein", "keine", "pas", "niet")
_ENDING = re.compile(r"(ed|ing|er|e|s)$")
_PAIRED = {"present": True, "positive": True, "ever": True}
_PAIRED |= {"absent": False, "negative": False, "never": False}
_DEAD = {
    *("dead", "died", "death", "deceased", "mortality", "tot", "verstorben", "gestorben"),
    *("decede", "deces", "fallecido", "muerto", "morto", "deceduto", "overleden"),
}
_ALIVE = {
    *("alive", "living", "survived", "survivor", "lebend", "lebt", "vivant", "vivo", "levend"),
    "in leven",
}
_NEGATED_NO_EVENT = re.compile(
    r"\b(non|not|un|nicht)[ _-]?(cens|zens|alive|living|surviv|lebend|viv|[a-z]+[ _-]free)"
)
_UNKNOWN = re.compile(
    r"no information|invalid|not (asked|assessed|documented|stated|measured|collected|sure)"
    r"|asked but unknown|temporarily unavailable|masked|d(on ?t|o not|oes not|oesn ?t) know|dk"
    r"|unsure|refused|declined( to answer)?|prefer not to (say|answer)|unbekannt|inconnue?"
    r"|desconocid[oa]|desconhecid[oa]|sconosciut[oa]|non not[oa]|onbekend|ne sait pas|no sabe"
    r"|weiss nicht|keine angabe|不明|不详|未知|неизвестно".replace(" ", " ?")
)
_ALTERNATIVES = re.compile(r"[/,;]| or ")


def without_code(label: str, code: float | str) -> str:
    """Many data sets start a label with its code, as in `2. Yes`."""
    found = _LEADING_CODE.fullmatch(label.strip())
    if found and float(found["code"]) == code:
        return found["rest"]
    return label


@lru_cache(maxsize=1024)
def answer_of(name: str, label: str) -> bool | None:
    """Whether the label says yes or no to the column's name, as Alive says no to `died`."""
    answer = yes_or_no(label)
    if answer is not None:
        return answer
    name_is_negated, name_words = _split_negation(name)
    label_is_negated, label_words = _split_negation(label)
    agrees = _agrees(name_words, label_words)
    if agrees is None:
        return None
    if name_is_negated != label_is_negated:
        return not agrees
    return agrees


@lru_cache(maxsize=1024)
def denies_event(label: str) -> bool:
    """Alive and Censored deny an event. Non-survivor and `Dead, free of disease` do not."""
    words = _words(label)
    if _NEGATED_NO_EVENT.search(plain(label)) or (words and words[0] in _DEAD - {"death"}):
        return False
    return says_no_event(label) or " ".join(words) in _ALIVE


@lru_cache(maxsize=1024)
def says_unknown(label: str) -> bool:
    """Return whether the label says that nothing is known, as `Unknown / Not reported` does."""
    parts = _ALTERNATIVES.split(plain(label))
    return _is_unknown(label) or all(map(_is_unknown, parts))


def mentions_unknown(label: str) -> bool:
    """`History unknown` means that nothing is known, and `Type unknown` may not."""
    return "unknown" in _words(label) or any(map(_is_unknown, _ALTERNATIVES.split(plain(label))))


def _is_unknown(text: str) -> bool:
    words = " ".join(_words(text))
    if not words or any(map(str.isdigit, text)):
        return False
    is_word_for_missing = is_missing(text) or is_missing(words)
    return is_word_for_missing or _UNKNOWN.fullmatch(words) is not None


def _agrees(name: list[str], label: list[str]) -> bool | None:
    if not name or not label:
        return None
    if _stems(name) == _stems(label):
        return True
    phrase = " ".join(label)
    if phrase in _PAIRED and _PAIRED.keys().isdisjoint(name):
        return _PAIRED[phrase]
    asks_if_dead = not _DEAD.isdisjoint(set(name) - {"tot"})
    asks_if_alive = not _ALIVE.isdisjoint(name)
    is_of_censoring = says_no_event(" ".join(name)) and not asks_if_alive
    if asks_if_dead == asks_if_alive or is_of_censoring or phrase not in _DEAD | _ALIVE:
        return None
    return (phrase in _DEAD) == asks_if_dead


def _split_negation(text: str) -> tuple[bool, list[str]]:
    words = _words(text)
    if len(words) > 1 and words[0] in _NEGATIONS:
        return True, words[1:]
    return False, words


def _stems(words: list[str]) -> list[str]:
    return [_ENDING.sub("", word) for word in words]


def _words(text: str) -> list[str]:
    """Return the words in lower case, and without accents."""
    return _WORD.findall(without_accents(plain(text)))
