"""What is sent and answered about users, passwords and tokens."""

from datetime import datetime
from typing import Annotated

from pydantic import AfterValidator, BaseModel, Field, StrictBool

from rerand import limits
from rerand.core.views import Omitted, RequestBody
from rerand.text import Slug, printable

TOKEN_DAYS = 365
PASSWORD_LENGTH = 12

Password = Annotated[str, Field(max_length=256), AfterValidator(printable)]


class NewUser(RequestBody):
    name: Slug
    admin: StrictBool = Field(False, description="Manages accounts, and can be in no trial")


class UserChange(RequestBody):
    admin: StrictBool | None = None
    disabled: StrictBool | None = None


class UserView(BaseModel):
    name: str
    admin: bool
    disabled: bool
    has_password: bool
    token: Omitted[str] = Field(None, description="A new token, shown only this once")


class PasswordChange(RequestBody):
    password: Password = Field(min_length=PASSWORD_LENGTH)
    current: Password | None = Field(None, description="Needed if you have one")


class NewToken(RequestBody):
    name: Slug = Field(description="What it is for")
    days: int = Field(TOKEN_DAYS, ge=1, le=limits.TOKEN_DAYS, description="Until it expires")


class TokenView(BaseModel):
    name: str
    created_at: datetime
    expires_at: datetime
    token: Omitted[str] = Field(None, description="Shown only when it is made")
