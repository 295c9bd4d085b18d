"""Decimal commas and thousands separators, decided for each column as a whole."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rerand.intake.files.cells import Cell, Unusable
from rerand.intake.options import Decimal
from rerand.stats.values.spellings import plain


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<group>[{group} '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    lakhs = rf"[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}" if group == "," else "(?!)"
    whole = rf"(?:{grouped}|{lakhs}|[0-9]+|(?=[{mark}][0-9]))"
    return re.compile(rf"[+-]?{whole}(?:[{mark}][0-9]*)?(?:e[+-]?[0-9]+)?")


_PATTERNS: dict[Decimal, re.Pattern[str]] = {
    "point": _pattern(".", ","),
    "comma": _pattern(",", "."),
}
_PLAIN = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}
_SEPARATOR = re.compile("[., ']")


@dataclass
class DecimalMarkEvidence:
    """What the cells of one column say of its decimal mark."""

    votes: dict[Decimal, int]
    doubts: set[str]
    """The marks in cells such as 1,234 that can be read both ways."""

    @property
    def mark(self) -> Decimal | None:
        return max(self.votes, key=lambda mark: self.votes[mark]) if self.votes else None


def evidence(cells: Sequence[Cell]) -> DecimalMarkEvidence:
    found = DecimalMarkEvidence({}, set())
    for cell in cells:
        if isinstance(cell, str) and ("," in (text := plain(cell)) or "." in text):
            fitting = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(fitting) == 1:
                found.votes[fitting[0]] = found.votes.get(fitting[0], 0) + 1
            elif fitting:
                found.doubts.add("," if "," in text else ".")
    return found


def decide(
    columns: Mapping[str, DecimalMarkEvidence], delimiter: str | None, asked: Decimal | None
) -> dict[str, Decimal | None]:
    """Each column's mark, or None if it is in doubt. A column that shows its own keeps it."""
    shown = {column.mark for column in columns.values()}
    # 1.234 is what it seems, unless the file has the look of one from a decimal-comma country.
    foreign = "comma" in shown or (delimiter == ";" and "point" not in shown)
    marks: dict[str, Decimal | None] = {}
    for name, column in columns.items():
        doubtful = "," in column.doubts or (column.doubts and foreign)
        marks[name] = column.mark or asked or (None if doubtful else "point")
    return marks


def normalized(cell: Cell, mark: Decimal | None) -> Cell:
    """With a decimal point and no separators. What is no number is left for its check."""
    if not isinstance(cell, str) or not _SEPARATOR.search(text := plain(cell)):
        return cell
    if mark and _PATTERNS[mark].fullmatch(text):
        return text.translate(_PLAIN[mark])
    fitting = [other for other, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
    if not fitting:
        return cell
    if mark:
        cause = f"Does not fit the decimal {mark} that the rest of the column has. Use one mark"
    elif "," in text or "." in text:
        sign = "comma" if "," in text else "point"
        cause = (
            f"Ambiguous: the {sign} could mark decimals or thousands. "
            "Set the decimal option to point or comma"
        )
    else:
        return text.translate(_PLAIN["point"])
    return Unusable(cause, cell)
