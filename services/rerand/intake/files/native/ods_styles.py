"""The number styles of an OpenDocument workbook, translated to Excel's codes."""

from xml.etree.ElementTree import Element

from rerand.intake.files.native.number_formats import MOST_DIGITS, fixed_code, literal_code

STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_NUMBER = "{urn:oasis:names:tc:opendocument:xmlns:datastyle:1.0}"
_NUMBER_STYLE = f"{_NUMBER}number-style"
_CODES = {
    f"{_NUMBER}date-style": "yyyy-mm-dd",
    f"{_NUMBER}time-style": "hh:mm",
    f"{_NUMBER}percentage-style": "0%",
}
_GENERATIONS = 20
"""Of styles that inherit from each other. A damaged file may have them in a circle."""

TAGS = {f"{STYLE}style", _NUMBER_STYLE, *_CODES}


class Styles:
    def __init__(self) -> None:
        self._codes: dict[str, str] = {}
        self._number_styles: dict[str, str] = {}
        self._parents: dict[str, str] = {}

    def add(self, style: Element) -> None:
        name = style.get(f"{STYLE}name", "")
        if style.tag in _CODES:
            self._codes[name] = _CODES[style.tag]
        elif style.tag == _NUMBER_STYLE:
            self._codes[name] = _number_code(style)
        elif style.get(f"{STYLE}family") == "table-cell":
            self._number_styles[name] = style.get(f"{STYLE}data-style-name", "")
            self._parents[name] = style.get(f"{STYLE}parent-style-name", "")

    def code(self, cell_style: str) -> str:
        """It is "" for a style that shows a number much as it is stored."""
        for _ in range(_GENERATIONS):
            if cell_style not in self._parents:
                break
            if self._number_styles[cell_style]:
                return self._codes.get(self._number_styles[cell_style], "")
            cell_style = self._parents[cell_style]
        return ""


def _number_code(style: Element) -> str:
    """For padding, decimals and text around them. Any other style gives ""."""
    if style.find(f"{STYLE}map") is not None:  # it applies to some numbers only
        return ""
    pieces = []
    for part in style:
        if part.tag == f"{_NUMBER}text":
            pieces.append(literal_code(part.text or ""))
        elif part.tag == f"{_NUMBER}number" and _is_plain(part):
            pieces.append(_digits_code(part))
        elif part.tag.startswith(_NUMBER):
            return ""
    code = "".join(pieces)
    return "" if code == "0" else code


def _digits_code(number: Element) -> str:
    digits = int(number.get(f"{_NUMBER}min-integer-digits", 1))
    most_decimals = number.get(f"{_NUMBER}decimal-places", "0")
    decimals = int(number.get(f"{_NUMBER}min-decimal-places", most_decimals))
    code = fixed_code(min(digits, MOST_DIGITS), min(decimals, MOST_DIGITS))
    return code or "0"


def _is_plain(number: Element) -> bool:
    is_grouped = number.get(f"{_NUMBER}grouping") == "true"
    is_scaled = f"{_NUMBER}display-factor" in number.attrib
    has_embedded_text = len(number) > 0
    return not (is_grouped or is_scaled or has_embedded_text)
