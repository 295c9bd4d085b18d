"""The Jinja environment and its filters. Every value is escaped, and a missing one is an error."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from typing import Any, TypeVar

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from rerand.features.reports import pictures
from rerand.stats.design import description
from rerand.stats.design.concealed import concealed_options

_MOST_LISTED = 10
_KEPT_AT_EACH_END = 4
_COLUMNS_ON_A_PAGE = 5

T = TypeVar("T")


def environment(*packages: str) -> Environment:
    """An environment that finds the templates of these packages, and then the report's."""
    loaders = [PackageLoader(name) for name in (*packages, "rerand.features.reports")]
    jinja = Environment(
        loader=ChoiceLoader(loaders),
        autoescape=True,
        undefined=StrictUndefined,
        auto_reload=False,
    )
    jinja.filters |= {
        "n": number,
        "percent": percent,
        "exact": exact,
        "when": when,
        "ends": interval_ends,
        "of": counted,
        "shortened": shortened,
        "stop": full_stop,
        "in_tables": in_tables,
    }
    jinja.globals["pictures"] = pictures
    jinja.globals["words"] = description
    jinja.globals["concealed_options"] = concealed_options
    return jinja


@cache
def stylesheet() -> str:
    return files("rerand.features.reports").joinpath("style.css").read_text("utf-8")


def number(value: float | None, digits: int = 3) -> str:
    """The value to this many significant digits, with a true minus sign. None is a dash."""
    if value is None:
        return "–"
    # A number with that many digits before the point is written out in full, unless it is huge.
    if isinstance(value, int) or 10 ** (digits - 1) <= abs(value) < 1e12:
        text = f"{value:,.0f}"
    else:
        text = f"{value:.{digits}g}"
    return re.sub("^-", "−", text)


def percent(share: float) -> str:
    """As "12.5%" or "95%"."""
    return f"{share:.1%}".replace(".0%", "%")


def exact(value: Any) -> str:
    """The value with no rounding, for a reader who must check it."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value)


def when(moment: datetime | str) -> str:
    """As "2030-01-31 09:00 UTC"."""
    if isinstance(moment, str):
        moment = datetime.fromisoformat(moment)
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def interval_ends(interval: Sequence[float | None]) -> str:
    """As "0.5 to 2" or "0.5 to unbounded"."""
    ends = ["unbounded" if end is None else number(end) for end in interval]
    return " to ".join(ends)


def counted(count: int, noun: str) -> str:
    """As "1 cohort" or "2 cohorts"."""
    if count == 1:
        return f"{count:,} {noun}"
    return f"{count:,} {noun}s"


def shortened(counts: Sequence[int]) -> str:
    """The numbers as a list. The middle of a long one is left out."""
    shown = [f"{count:,}" for count in counts]
    if len(shown) > _MOST_LISTED:
        shown = [*shown[:_KEPT_AT_EACH_END], "…", *shown[-_KEPT_AT_EACH_END:]]
    has_commas = max(counts, default=0) > 999
    separator = "; " if has_commas else ", "
    return separator.join(shown)


def in_tables(columns: Sequence[T]) -> list[Sequence[T]]:
    """The columns, shared evenly among as few tables as will fit across a printed page."""
    tables = math.ceil(len(columns) / _COLUMNS_ON_A_PAGE)
    width = math.ceil(len(columns) / tables)
    return [columns[start : start + width] for start in range(0, len(columns), width)]


def full_stop(message: object) -> str:
    """The message as a sentence that ends in a full stop or a question mark."""
    text = str(message)
    if text.endswith((".", "?")):
        return text
    return f"{text}."
