"""Who is asking."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Actor:
    """A user whose token or cookie has been checked."""

    id: int
    name: str
    admin: bool
    credential: str = field(default="", repr=False, compare=False)
    """The digest of the token or the cookie that they came with."""
