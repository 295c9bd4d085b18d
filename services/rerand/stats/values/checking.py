"""One cell, checked against the design. A message gives the cause and never the value."""

import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

from rerand import limits
from rerand.stats.design import DOMAINS, Covariate, Design, OutcomeColumn
from rerand.stats.values.access_groups import site_of_group
from rerand.stats.values.event_codes import code_of_answer
from rerand.stats.values.spellings import (
    NUMBER,
    Levels,
    is_missing,
    levels_of,
    plain,
    spelling,
    yes_or_no,
)
from rerand.text import printable

Value = float | str | None

_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)")
_BOUND = re.compile(r"[<>≤≥]=? ?[+-]?[.,]?[0-9]")
_WITH_UNIT = re.compile(r"[+-]?[0-9][0-9.,]* ?[^0-9.,\s/:-]")


def covariate_value(covariate: Covariate, cell: Any) -> Value:
    """Return a number, a declared level, or None. Raise ValueError with the cause of a fault."""
    value: Value
    if not covariate.levels:
        value = _measurement(covariate, cell)
    elif isinstance(cell, str) and cell in covariate.levels:
        value = str(cell)
    else:
        value = _level(levels_of(covariate), cell, covariate.missing_codes or ())
    if value is None and covariate.missing == "refuse":
        raise ValueError("The value is missing, and the design requires it")
    return value


def label_value(kind: str, cell: Any) -> str:
    """Return the text of an id, a site or a patient. `kind` says which, for a message."""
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
    """Return the site as the design spells it. If the design lists no sites, any text is one."""
    if design.known_sites is None:
        return label_value("site", cell)
    covariate = design.site_covariate
    sites = levels_of(covariate) if covariate else Levels.of(design.known_sites)
    site = site_of_group(sites, cell) or _level(sites, cell, ())
    if site is None:
        raise ValueError("The site is missing")
    return site


def outcome_value(column: OutcomeColumn, cell: Any) -> float | None:
    """Return an outcome as the number that is stored, which for a level is its index."""
    if column.levels:
        level = _level(Levels.of(column.levels), cell, column.missing_codes)
        return None if level is None else column.levels.index(level)
    if is_missing(cell, column.missing_codes):
        return None
    if column.kind in ("binary", "code"):
        answer = yes_or_no(cell)
        if answer is not None:
            is_code = spelling(cell).isdigit()
            return int(answer) if is_code else code_of_answer(column, answer)
    if column.kind == "binary":
        raise ValueError("Must be 0 or 1 (or no or yes)")
    number = _number(cell)
    if column.kind == "time" and number < 0:
        raise ValueError("Out of range: a time cannot be negative")
    if column.kind == "code" and not number.is_integer():
        raise ValueError("Must be a whole number")
    return number


def confirmation_value(cell: Any) -> bool:
    if not yes_or_no(cell):
        raise ValueError("Must be yes before the subject can be enrolled")
    return True


def _level(levels: Levels, cell: Any, codes: Sequence[str]) -> str | None:
    # A declared level wins, so that "NA" can be one.
    # A declared level wins, so that "NA" can be one.
    level = levels.named(cell)
    if level is not None:
        return level
    if is_missing(cell, codes):
        return None
    level = levels.implied(cell)
    if level is not None:
        return level
    nearest = levels.nearest(cell)
    guess = f" Did you mean {nearest}?" if nearest else ""
    raise ValueError(f"Unknown level.{guess} The design allows: {levels}")


def _number(cell: Any) -> float:
    if isinstance(cell, str):
        text = plain(cell)
        if not (NUMBER.fullmatch(text) or _NOT_FINITE.fullmatch(text)):
            raise ValueError(f"Text where a number is needed{_advice(text)}")
        cell = float(text)
    elif isinstance(cell, bool) or not isinstance(cell, Real):
        raise ValueError("Not a number")
    is_nan = cell != cell  # math.isnan would overflow on a huge integer.
    if is_nan or abs(cell) == math.inf:
        raise ValueError("Must be a finite number, not NaN or infinity. Leave a missing one blank")
    if abs(cell) > int(limits.MAGNITUDE):
        raise ValueError(f"Out of range: numbers are limited to ±{limits.MAGNITUDE:g}")
    return float(cell)


def _advice(text: str) -> str:
    if _BOUND.match(text):
        return ". It gives a bound: write the number that the protocol uses for it"
    if _WITH_UNIT.match(text):
        return ". Write the number alone, without its unit"
    if not any(character.isdigit() for character in text):
        return ". If it means missing, leave it blank or list it in the design's missing_codes"
    if "," in text:
        return ". Write it with a decimal point and no commas"
    return ""


def _measurement(covariate: Covariate, cell: Any) -> float | None:
    if is_missing(cell, covariate.missing_codes or ()):
        return None
    number = _number(cell)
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
