"""What is sent and answered about notices and their recipients."""

from datetime import datetime
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, Field, model_validator

from rerand import limits
from rerand.core.views import Omitted, RequestBody
from rerand.text import EMAIL, printable

Occasion = Literal["cohort.allocated", "job.failed", "subject.unblinded"]
"""The events of which a recipient can be notified."""
_Url = Annotated[str, Field(max_length=limits.URL_LENGTH), AfterValidator(printable)]


class RecipientIn(RequestBody):
    url: _Url | None = Field(None, description="A webhook, at a host that the operator has listed")
    email: str | None = Field(None, pattern=EMAIL)
    events: list[Occasion] = Field(list(get_args(Occasion)), min_length=1)

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.url is None) == (self.email is None):
            raise ValueError("Give either a url or an email")
        return self


class RecipientView(BaseModel):
    number: int
    channel: str = Field(description="webhook or email")
    address: str = Field(description="Of a webhook, without its path")
    events: list[str]
    gone_at: Omitted[datetime] = Field(
        None, description="When it answered 410. Calls stop until a test or a retry is asked for"
    )
    secret: Omitted[str] = Field(None, description="Signs a webhook's calls. Shown only at first")


class NoticeView(BaseModel):
    recipient: int
    type: str
    timestamp: datetime
    status: str = Field(description="pending, sent, failed or cancelled")
    attempts: int
    next_attempt: Omitted[datetime] = None
    error: Omitted[str] = Field(None, description="Of the last attempt")
