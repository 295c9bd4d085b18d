"""The words with which people label a row of totals or statistics."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

from rerand.stats.values.spellings import plain
from rerand.text import without_accents


def _unaccented(text: str) -> str:
    if text.isascii():
        return text.lower()
    bare = without_accents(plain(text))
    return unicodedata.normalize("NFC", bare)


def _words(text: str) -> frozenset[str]:
    return frozenset(_unaccented(text).split())


_CLEAR = _words(
    """
    total totals subtotal subtotals sum mean means average averages median overall summary minimum
    maximum variance stdev stddev gesamt insgesamt gesamtergebnis gesamtsumme zwischensumme summe
    mittelwert durchschnitt standardabweichung moyenne médiane totaux promedio mediana totales
    totale totali totaal gemiddelde mediaan medelvärde gennemsnit gjennomsnitt totalt yhteensä
    keskiarvo razem ogółem średnia celkem průměr összesen átlag toplam ortalama итого всего сумма
    среднее медиана разом середнє σύνολο المجموع المتوسط ממוצע 合計 合计 总计 總計 小計 小计 平均
    平均値 平均值 均值 中央値 中位数 합계 총계 평균
    """
)
"""No subject is called this."""
_DOUBTFUL = _words(
    """
    all avg count deviation iqr max min mode n range sd sem std tot alle anzahl mittel mw écart
    ensemble somme media suma soma somma som summa medel snitt ø σ ∑ ⌀ μ
    """
)
"""These are names, places or initials too."""
_QUALIFIERS = _words(
    "grand sub of and the standard dev se ci value values row général sous type geral general"
)
_WORDS = _CLEAR | _DOUBTFUL
_WORD = re.compile(r"[^\W\d_]+|[∑⌀]")
_COUNT = re.compile(r"[(\[]?\bn ?[=:] ?[0-9]+[)\]]?")
_SHORTEST_BESIDE_A_NUMBER = 4
"""A shorter word may well be the code of a site, as in SUM-001."""


def is_label(text: str) -> bool:
    """Whether it says nothing else, as Total, Mean (SD) and n = 20 do."""
    rest, counts = _COUNT.subn(" ", _unaccented(text))
    if any(map(str.isdigit, rest)):
        return False
    words = set(_WORD.findall(rest))
    return bool(counts or words & _CLEAR) and words <= _WORDS | _QUALIFIERS


def is_doubtful_label(text: str) -> bool:
    """Whether it is only words for statistics, though Max and Avg may be names too."""
    words = _words_in(text)
    is_only_words = words <= _WORDS | _QUALIFIERS and not any(map(str.isdigit, text))
    return is_only_words and not _DOUBTFUL.isdisjoint(words)


def has_word(text: str) -> bool:
    return is_label(text) or not _WORDS.isdisjoint(_words_in(text) - {"n"})


def may_label(text: str, ignored: Collection[str]) -> bool:
    """Whether it has such a word, where it is written as the subjects' ids are."""
    if is_label(text):
        return True
    words = _words_in(text).difference(ignored)
    if any(map(str.isdigit, text)):
        return any(len(word) >= _SHORTEST_BESIDE_A_NUMBER for word in words & _CLEAR)
    return not _CLEAR.isdisjoint(words)


def shared_by_most(labels: Sequence[str]) -> set[str]:
    """A trial may itself be called TOTAL, and start every id with that."""
    counts = Counter(word for label in labels for word in _words_in(label) & _WORDS)
    return {word for word, count in counts.items() if 2 * count > len(labels)}


def _words_in(text: str) -> set[str]:
    return set(_WORD.findall(_unaccented(text)))
