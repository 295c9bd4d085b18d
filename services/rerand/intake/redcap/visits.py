"""What the name of an event says: which visit it is, and whether that follows randomization."""

import re
import unicodedata
from enum import Enum, auto

from rerand.stats.values.spellings import plain

# REDCap cuts names short, and adds b, c and so on where two events of an arm then share one.
_ARM = re.compile(r"_arm_[0-9]+(?P<letters>[a-z]{0,2})$| \(arm [0-9]+: .*\)$")


def _starts(words: str) -> re.Pattern[str]:
    """Finds a word that starts with one of these patterns, which spaces separate."""
    alternatives = "|".join(words.split())
    return re.compile(rf"\b({alternatives})")


_AFTER = _starts(r"post(?!al) after since from\b nach\b apres despues dopo apos tras\b")
_BASELINE = _starts(
    r"basel base\b bl\b basal basis basale? ausgang screen scr\b enrol rando aleatori inclus "
    r"einschlu eligib consent recruit regist intake entry admis aufnahme ingres initi inici inizi "
    r"pre\b pre(op|test|treat|int|surg|scr|ran|dos|base) before run.?in\b minus cribado start "
    r"prior\b demogr washout 0+\b(?!.[0-9])"
)
_FOLLOW_UP = _starts(
    r"follow fu\b fup\b final last\b end\b endl endp eo[st]\b exit close completion outcome "
    r"discharge terminat suivi seguim nachunt nachbeob nachsorge abschluss opvolg"
)
_LONG_UNIT = _starts(
    r"weeks?\b wks?\b w\b months?\b mos?\b mths?\b m\b years?\b yrs?\b woche monat jahr semain "
    r"mois\b ans?\b seman mes(es|i|e)?\b anos?\b settiman maand"
)
_SHORT_UNIT = _starts(r"days?\b d\b hours?\b hrs?\b h\b tage?\b jours?\b j\b dias?\b giorn")
_ACCENTS = re.compile("[\u0300-\u036f]")
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|[0-9]+")
_NEGATIVE_NUMBER = re.compile(r"(^|[\s(])-[0-9]")
_THEN_ONE = re.compile(r"\w* 0*1\b")
"""The rest of a unit's word, and then the number 1."""
_MOST_DIGITS = 9


class Timing(Enum):
    BASELINE = auto()
    """At or before randomization, such as screening or day 0."""
    FOLLOW_UP = auto()
    LIKELY_LATER = auto()
    """Such as visit 2 or week 1, which a few trials use for the baseline."""
    UNKNOWN = auto()


def visit(event: str) -> str:
    """Each of REDCap's own arms has its copy of an event. All of them are one visit."""
    arm = _ARM.search(plain(event))
    if arm and arm["letters"]:
        return f"{stem(event)} ({arm['letters']})"
    return stem(event)


def stem(event: str) -> str:
    """The name without its arm, which several visits share if REDCap had to cut it short."""
    return _ARM.sub("", plain(event))


def names_an_arm(event: str) -> bool:
    return _ARM.search(plain(event)) is not None


def timing(event: str) -> Timing:
    """A name that these words miss is UNKNOWN, and never passes for a follow-up."""
    name = stem(event)
    unaccented = _ACCENTS.sub("", unicodedata.normalize("NFKD", name))
    words = " ".join(_WORD_OR_NUMBER.findall(unaccented))
    if _NEGATIVE_NUMBER.search(name) or _says_baseline(words):
        return Timing.BASELINE
    if _AFTER.search(words) or _FOLLOW_UP.search(words):
        return Timing.FOLLOW_UP
    return _by_count(words)


def _says_baseline(words: str) -> bool:
    """Six months after enrollment is later. Neither "after consent" nor "baseline after" is."""
    baseline = _BASELINE.search(words)
    if not baseline:
        return False
    after = _AFTER.search(words)
    if not after or baseline.start() < after.start():
        return True
    has_unit = _LONG_UNIT.search(words) or _SHORT_UNIT.search(words)
    is_after_randomization = baseline.group() in ("basel", "rando")
    return not has_unit and not is_after_randomization


def _by_count(words: str) -> Timing:
    """Trials often start on day 1, which may well be their visit 2."""
    numbers = [int(digits[:_MOST_DIGITS]) for digits in re.findall("[0-9]+", words)]
    is_past_one = any(number > 1 for number in numbers)
    short_unit = _SHORT_UNIT.search(words)
    if short_unit and _THEN_ONE.match(words[short_unit.end() :]):
        return Timing.UNKNOWN
    if _LONG_UNIT.search(words):
        return Timing.FOLLOW_UP if is_past_one else Timing.LIKELY_LATER
    if is_past_one:
        return Timing.FOLLOW_UP if short_unit else Timing.LIKELY_LATER
    return Timing.UNKNOWN
