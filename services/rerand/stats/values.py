"""One cell, checked against the design. A message gives the cause and never the value."""

import math
import re
from numbers import Real
from typing import Any

import numpy as np

from rerand import limits
from rerand.stats.design import DOMAINS, Covariate, Design, Outcome
from rerand.text import fold, printable

Value = float | str | None

_MISSING = {"", "na", "n/a", "null", "."}
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_YES_NO = {"1": 1, "yes": 1, "y": 1, "true": 1, "0": 0, "no": 0, "n": 0, "false": 0}


def covariate_value(covariate: Covariate, cell: Any) -> Value:
    """A number, a declared level, or None. Raises ValueError with the cause."""
    value = _level(covariate.levels, cell) if covariate.levels else _measurement(covariate, cell)
    if value is None and covariate.missing == "refuse":
        raise ValueError("The value is missing, and the design requires it")
    return value


def label_value(kind: str, cell: Any) -> str:
    """An id or a site."""
    if type(cell) is int:
        cell = str(cell)
    if cell is not None and not isinstance(cell, str):
        raise ValueError(f"The {kind} must be text")
    if not cell or not cell.strip():
        raise ValueError(f"The {kind} is missing")
    if len(cell) > limits.TEXT_LENGTH:
        raise ValueError(f"The {kind} is longer than {limits.TEXT_LENGTH} characters")
    return printable(cell.strip())


def site_value(design: Design, cell: Any) -> str:
    if design.known_sites is None:
        return label_value("site", cell)
    if (site := _level(design.known_sites, cell)) is None:
        raise ValueError("The site is missing")
    return site


def outcome_value(outcome: Outcome, cell: Any) -> float | None:
    if outcome.type == "continuous" or _is_missing(cell):
        return _number(cell)
    if (answer := _YES_NO.get(fold(_spelling(cell)))) is None:
        raise ValueError("Must be 0 or 1 (or no or yes)")
    return answer


def _is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in _MISSING)


def _spelling(cell: Any) -> str:
    if isinstance(cell, str):
        return re.sub(r"^\s*(-?[0-9]+)\.0+\s*$", r"\1", cell)
    if isinstance(cell, float | np.floating) and cell.is_integer():
        return str(int(cell))
    return str(cell)


def _level(levels: tuple[str, ...], cell: Any) -> str | None:
    if isinstance(cell, str) and cell in levels:
        return str(cell)
    # A declared level wins, so that "NA" can be one.
    for spelling in () if cell is None else (fold(str(cell)), fold(_spelling(cell))):
        for level in levels:
            if fold(level) == spelling:
                return level
    if _is_missing(cell):
        return None
    raise ValueError(f"Unknown level. The design allows: {', '.join(levels)}")


def _number(cell: Any) -> float | None:
    if _is_missing(cell):
        return None
    if isinstance(cell, str):
        text = cell.strip().replace("\N{MINUS SIGN}", "-")
        if not (_NUMBER.fullmatch(text) or _NOT_FINITE.fullmatch(text.lower())):
            hint = ". Write it with a decimal point and no commas" if "," in text else ""
            raise ValueError(f"Text where a number is needed{hint}")
        cell = float(text)
    elif isinstance(cell, bool) or not isinstance(cell, Real):
        raise ValueError("Not a number")
    if cell != cell or abs(cell) == math.inf:
        raise ValueError("Must be a finite number, not NaN or infinity")
    if abs(cell) > int(limits.MAGNITUDE):
        raise ValueError(f"Out of range: numbers are limited to ±{limits.MAGNITUDE:g}")
    return float(cell)


def _measurement(covariate: Covariate, cell: Any) -> float | None:
    if (number := _number(cell)) is None:
        return None
    if covariate.min is not None and number < covariate.min:
        raise ValueError(f"Out of range: below the design's minimum of {covariate.min:g}")
    if covariate.max is not None and number > covariate.max:
        raise ValueError(f"Out of range: above the design's maximum of {covariate.max:g}")
    if covariate.transform:
        edge, included = DOMAINS[covariate.transform]
        if number < edge or (number == edge and not included):
            needed = f"{edge:g} or more" if included else f"above {edge:g}"
            raise ValueError(f"Out of range: the {covariate.transform} transform needs {needed}")
    return number
