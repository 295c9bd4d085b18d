"""Reads decimal commas and thousands separators. The mark is decided once for each column."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rerand.intake.files.cells import Cell, Unusable
from rerand.intake.options import Decimal
from rerand.stats.values.spellings import plain


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    """Match a number that has this decimal mark, and may have this separator of thousands."""
    # The groups may also be set apart by spaces or apostrophes, but by the same sign throughout.
    grouped = rf"[1-9][0-9]{{0,2}}(?P<group>[{separator} '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    forms = [grouped]
    if separator == ",":
        forms.append(r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # India writes 1,00,000.
    forms.append("[0-9]+")
    forms.append(rf"(?=[{mark}][0-9])")  # Nothing need come before the mark, as in .5.
    integer_part = "|".join(forms)
    return re.compile(rf"[+-]?(?:{integer_part})(?:[{mark}][0-9]*)?(?:e[+-]?[0-9]+)?")


_PATTERNS: dict[Decimal, re.Pattern[str]] = {
    "point": _pattern(".", ","),
    "comma": _pattern(",", "."),
}
_TO_PLAIN_NUMBER = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}
_SEPARATOR = re.compile("[., ']")


@dataclass
class DecimalMarkEvidence:
    """What the cells of one column say of its decimal mark."""

    counts: dict[Decimal, int]
    """How many cells can be read only with each mark."""
    ambiguous_signs: set[str]
    """The signs in cells such as 1,234, which can be read both ways."""

    @property
    def mark(self) -> Decimal | None:
        """The mark that most cells show, if any cell shows one."""
        if not self.counts:
            return None
        return max(self.counts, key=lambda mark: self.counts[mark])


def evidence(cells: Sequence[Cell]) -> DecimalMarkEvidence:
    counts: dict[Decimal, int] = {}
    ambiguous_signs = set()
    for cell in cells:
        if not isinstance(cell, str):
            continue
        text = plain(cell)
        if "," not in text and "." not in text:
            continue
        marks = _fitting_marks(text)
        if len(marks) == 1:
            counts[marks[0]] = counts.get(marks[0], 0) + 1
        elif marks:
            ambiguous_signs.add("," if "," in text else ".")
    return DecimalMarkEvidence(counts, ambiguous_signs)


def decide(
    columns: Mapping[str, DecimalMarkEvidence], delimiter: str | None, asked: Decimal | None
) -> dict[str, Decimal | None]:
    """Return each column's mark, or None if it is in doubt. `asked` is the decimal option."""
    shown = {column.mark for column in columns.values()}
    # 1.234 is what it seems, unless the file has the look of one from a decimal-comma country.
    suggests_commas = "comma" in shown or (delimiter == ";" and "point" not in shown)
    marks: dict[str, Decimal | None] = {}
    for name, column in columns.items():
        signs = column.ambiguous_signs
        if column.mark:
            marks[name] = column.mark
        elif asked:
            marks[name] = asked
        elif "," in signs or (signs and suggests_commas):
            marks[name] = None
        else:
            marks[name] = "point"
    return marks


def normalized(cell: Cell, mark: Decimal | None) -> Cell:
    """Rewrite a number with a decimal point and no separators. Other cells stay as they are."""
    if not isinstance(cell, str):
        return cell
    text = plain(cell)
    if not _SEPARATOR.search(text):
        return cell
    if mark and _PATTERNS[mark].fullmatch(text):
        return text.translate(_TO_PLAIN_NUMBER[mark])
    if not _fitting_marks(text):
        return cell
    if mark:
        cause = f"Does not fit the decimal {mark} that the rest of the column has. Use one mark"
        return Unusable(cause, cell)
    if "," in text or "." in text:
        sign = "comma" if "," in text else "point"
        cause = (
            f"Ambiguous: the {sign} could mark decimals or thousands. "
            "Set the decimal option to point or comma"
        )
        return Unusable(cause, cell)
    return text.translate(_TO_PLAIN_NUMBER["point"])


def _fitting_marks(text: str) -> list[Decimal]:
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
