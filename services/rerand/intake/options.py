"""What a person can say about how to read a file, where the file itself leaves doubt."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from rerand.text import Search

Decimal = Literal["point", "comma"]
Delimiter = Literal["comma", "semicolon", "tab", "bar", "spaces"]
Labels = Literal["labels", "codes"]
RowNumber = Annotated[int, Field(ge=1, le=10**7)]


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
    ragged: bool = Field(False, description="Rows of text may leave off their last, empty cells")
    event: Search | None = Field(
        None, description="The REDCap event to read, or several with commas between"
    )
    labels: Labels | None = Field(
        None, description="Which to read where value labels and their codes disagree"
    )
    skip_enrolled: bool = Field(
        False, description="Skip subjects who are enrolled, and report those whose values differ"
    )

    def upload(self, data: bytes) -> Upload:
        return Upload(data, **self.model_dump())
