"""An uploaded file, and the options with which its sender says how to read it."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from rerand.text import Search

Decimal = Literal["point", "comma"]
Delimiter = Literal["comma", "semicolon", "tab", "bar", "spaces"]
Labels = Literal["labels", "codes"]
_LAST_ROW = 10**7
RowNumber = Annotated[int, Field(ge=1, le=_LAST_ROW)]
_SPAN = re.compile(r" *([0-9]{1,8}) *(?:- *([0-9]{1,8}) *)?")


@lru_cache(maxsize=16)
def _spans(rows: str) -> tuple[tuple[int, int], ...]:
    """Return the first and the last row of each part of a list such as `4, 10-20`."""
    if rows.strip().lower() == "all":
        return ((0, _LAST_ROW),)
    spans = []
    for part in rows.split(","):
        if not part.strip():
            continue
        span = _SPAN.fullmatch(part)
        if not span:
            raise ValueError("Must be row numbers such as 4, 10-20, or the word all")
        first = int(span[1])
        last = int(span[2] or first)
        spans.append((first, last))
    return tuple(spans)


def _check_row_list(rows: str) -> str:
    _spans(rows)
    return rows


def _check_instance(text: str) -> str:
    text = text.strip().lower()
    if not re.fullmatch(r"first|last|[1-9][0-9]{0,8}", text):
        raise ValueError("Must be first, last or a number from 1")
    return text


Instance = Annotated[str, AfterValidator(_check_instance)]


@dataclass(frozen=True)
class Upload:
    """A file's bytes, with the options that `ReadOptions` describes."""

    data: bytes = field(repr=False)
    encoding: str | None = None
    sheet: str | None = None
    delimiter: Delimiter | None = None
    decimal: Decimal | None = None
    header_row: int | None = None
    first_row: int | None = None
    last_row: int | None = None
    ragged: bool = False
    event: str | None = None
    labels: Labels | None = None
    skip_enrolled: bool = False
    keep_rows: str | None = None
    instance: str | None = None
    outcome_event: str | None = None

    def keeps(self, row: int) -> bool:
        """Return whether the keep_rows option names this row."""
        spans = _spans(self.keep_rows or "")
        return any(first <= row <= last for first, last in spans)


Source = Upload | dict[str, Any]
"""A file, or a parsed JSON body."""


class ReadOptions(BaseModel):
    """A file needs none of these until a message names one."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    encoding: Annotated[Search, Field(max_length=40)] | None = Field(
        None, description="The file's code page, such as cp1252, if it is not Unicode"
    )
    sheet: Search | None = Field(None, description="The sheet's name, or its number from 1")
    delimiter: Delimiter | None = Field(None, description="What separates cells in a text file")
    decimal: Decimal | None = Field(
        None, description="The decimal mark, for columns such as 1,234 that do not show it"
    )
    header_row: RowNumber | None = Field(None, description="The row with the column names")
    first_row: RowNumber | None = Field(None, description="Ignore the rows above this one")
    last_row: RowNumber | None = Field(None, description="Ignore the rows below this one")
    keep_rows: Annotated[Search, AfterValidator(_check_row_list)] | None = Field(
        None,
        description="Rows that are subjects, though an id looks like a total or a date: "
        "4, 10-20, or all",
    )
    ragged: bool = Field(False, description="Rows of text may leave off their last, empty cells")
    event: Search | None = Field(
        None, description="The REDCap event to read, or several with commas between"
    )
    outcome_event: Search | None = Field(
        None, description="For a pilot: the REDCap event at which the outcome is measured"
    )
    instance: Instance | None = Field(
        None, description="Of a repeating REDCap instrument or event: first, last or a number"
    )
    labels: Labels | None = Field(
        None, description="Which to read where value labels and their codes disagree"
    )
    skip_enrolled: bool = Field(
        False, description="Skip subjects who are enrolled, and report those whose values differ"
    )

    def upload(self, data: bytes) -> Upload:
        return Upload(data, **self.model_dump())
