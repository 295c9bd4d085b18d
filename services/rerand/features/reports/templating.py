"""How pages are written. Every value is escaped, and a missing one is an error."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from rerand.features.reports import pictures


def environment(*packages: str) -> Environment:
    """With the report's templates, and those of these packages."""
    loader = ChoiceLoader([PackageLoader(name) for name in (*packages, "rerand.features.reports")])
    made = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        auto_reload=False,
    )
    made.filters |= {"n": number, "exact": exact, "when": when, "ends": ends, "of": counted}
    made.filters |= {"percent": percent, "shortened": shortened, "stop": full_stop}
    made.globals["pictures"] = pictures
    return made


@cache
def stylesheet() -> str:
    return files("rerand.features.reports").joinpath("style.css").read_text("utf-8")


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "–"
    if isinstance(value, int) or 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}".replace("-", "−")
    return re.sub("^-", "−", f"{value:.{digits}g}")


def percent(share: float) -> str:
    return f"{share:.1%}".replace(".0%", "%")


def exact(value: Any) -> str:
    """A value that is shown for checking must not be rounded."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def when(moment: datetime | str) -> str:
    moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def ends(interval: Sequence[float | None]) -> str:
    return " to ".join("unbounded" if end is None else number(end) for end in interval)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(numbers: Sequence[int]) -> str:
    shown = [f"{n:,}" for n in numbers]
    between = "; " if max(numbers, default=0) > 999 else ", "
    return between.join([*shown[:4], "…", *shown[-4:]] if len(shown) > 10 else shown)


def full_stop(message: object) -> str:
    text = str(message)
    return text if text.endswith((".", "?")) else f"{text}."
