"""What the requests and answers of all features share."""

from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

T = TypeVar("T")

Omitted = Annotated[T | None, Field(exclude_if=lambda value: value is None)]
"""A field that is left out, not null, when it does not apply or may not be seen."""

Status = Literal["pending", "done", "failed"]


class RequestBody(BaseModel):
    """What a client sends. An unknown key is refused, since it is probably mistyped."""

    model_config = ConfigDict(extra="forbid")


class JobView(BaseModel):
    """A resource that a job finishes."""

    status: Status
    error: Omitted[str] = Field(None, description="Why the job failed or, if pending, is delayed")
    progress: Omitted[float] = Field(None, description="The share of a long job that is done")
