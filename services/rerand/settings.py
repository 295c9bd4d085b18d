"""The operator's settings, from the environment."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from platformdirs import user_data_path

from rerand.errors import SetupError

KEY_LENGTH = 32


@dataclass(frozen=True)
class Settings:
    home: Path
    database_url: str | None = field(default=None, repr=False)
    broker_url: str | None = field(default=None, repr=False)
    secret_key: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.secret_key is not None and len(self.secret_key) < KEY_LENGTH:
            raise SetupError(f"RERAND_SECRET_KEY must have {KEY_LENGTH} or more characters")

    @classmethod
    def from_environment(cls) -> "Settings":
        return cls(
            home=Path(os.environ.get("RERAND_HOME") or user_data_path("rerand")).expanduser(),
            database_url=os.environ.get("RERAND_DATABASE_URL") or None,
            broker_url=os.environ.get("RERAND_BROKER_URL") or None,
            secret_key=os.environ.get("RERAND_SECRET_KEY") or None,
        )

    def private_file(self, name: str) -> Path:
        """A file in the home folder that only its owner can read, made empty if it is new."""
        self.home.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not (path := self.home / name).exists():
            path.touch(mode=0o600)
        return path


def write_private(path: Path, content: str) -> None:
    """Whole or not at all, even in a crash, and for its owner's eyes only."""
    partial = path.with_name(f".{path.name}.part")
    partial.touch(mode=0o600)
    with partial.open("w") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
