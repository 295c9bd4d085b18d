"""The operator's settings, from the environment."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_network
from pathlib import Path
from urllib.parse import urlsplit

from platformdirs import user_data_path, user_state_path

from rerand.errors import SetupError
from rerand.text import EMAIL

KEY_LENGTH = 32
GATEWAY = "gateway"
"""Among the trusted proxies, it stands for the host of the container that rerand runs in."""
WEB_PORTS = {"https": 443, "http": 80}
SMTP_PORTS = {"smtp+starttls": 587, "smtps": 465, "smtp": 25}


def _default_checkpoint_dir() -> Path:
    # Under another name than the data folder, since on macOS and Windows the two share a parent.
    return user_state_path("rerand-checkpoints")


@dataclass(frozen=True)
class Settings:
    """Each field comes from the variable of the same name, such as RERAND_HOME for `home`."""

    home: Path
    """The folder of the SQLite database and its key."""
    database_url: str | None = field(default=None, repr=False)
    broker_url: str | None = field(default=None, repr=False)
    secret_key: str | None = field(default=None, repr=False)
    webhook_hosts: tuple[str, ...] = ()
    """The hosts that may be called: HOST or HOST:PORT for HTTPS, or http://HOST:PORT."""
    smtp_url: str | None = field(default=None, repr=False)
    mail_from: str | None = None
    mail_domains: tuple[str, ...] = ()
    """If any are listed, email goes to no others."""
    base_path: str = ""
    """Such as /rerand, when a proxy serves rerand under that path."""
    trusted_proxies: tuple[str, ...] = ()
    """The addresses or networks whose X-Forwarded-For is believed, in place of loopback."""
    checkpoint_dir: Path = field(default_factory=_default_checkpoint_dir)
    """It lies apart from the database, so that restoring the database leaves it as it is."""

    @property
    def webhook_origins(self) -> set[tuple[str, str, int]]:
        """The scheme, host and port of each of `webhook_hosts`."""
        return {_origin(host) for host in self.webhook_hosts}

    def __post_init__(self) -> None:
        if not re.fullmatch(r"(/\w[\w.-]*)*", self.base_path, re.ASCII):
            raise SetupError("RERAND_BASE_PATH takes a path such as /rerand, with no host")
        for proxy in self.trusted_proxies:
            if proxy != GATEWAY:
                _require_network(proxy)
        for host in self.webhook_hosts:
            _origin(host)  # which refuses a malformed one
        if self.smtp_url:
            _address("RERAND_SMTP_URL", self.smtp_url, SMTP_PORTS)
            if not re.fullmatch(EMAIL, self.mail_from or ""):
                raise SetupError("RERAND_SMTP_URL needs RERAND_MAIL_FROM, an email address")
        if self.secret_key is not None and len(self.secret_key) < KEY_LENGTH:
            raise SetupError(f"RERAND_SECRET_KEY must have {KEY_LENGTH} or more characters")

    @classmethod
    def from_environment(cls) -> "Settings":
        checkpoint_dir = os.environ.get("RERAND_CHECKPOINT_DIR") or _default_checkpoint_dir()
        home = os.environ.get("RERAND_HOME") or user_data_path("rerand")
        return cls(
            checkpoint_dir=Path(checkpoint_dir).expanduser(),
            home=Path(home).expanduser(),
            database_url=os.environ.get("RERAND_DATABASE_URL") or None,
            broker_url=os.environ.get("RERAND_BROKER_URL") or None,
            secret_key=os.environ.get("RERAND_SECRET_KEY") or None,
            webhook_hosts=_listed("RERAND_WEBHOOK_HOSTS"),
            smtp_url=os.environ.get("RERAND_SMTP_URL") or None,
            mail_from=os.environ.get("RERAND_MAIL_FROM") or None,
            mail_domains=_listed("RERAND_MAIL_DOMAINS"),
            base_path=os.environ.get("RERAND_BASE_PATH", "").rstrip("/"),
            trusted_proxies=_listed("RERAND_TRUSTED_PROXIES"),
        )

    def private_file(self, name: str) -> Path:
        """A file in the home folder that only its owner can read, made empty if it is new."""
        self.home.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = self.home / name
        if not path.exists():
            path.touch(mode=0o600)
        return path


def _listed(variable: str) -> tuple[str, ...]:
    """A variable's items in lower case, whether commas or spaces separate them."""
    value = os.environ.get(variable, "").lower()
    return tuple(value.replace(",", " ").split())


def _require_network(proxy: str) -> None:
    try:
        ip_network(proxy)
    except ValueError:
        advice = f"addresses such as 10.0.0.5, networks such as 10.0.0.0/24, or `{GATEWAY}`"
        raise SetupError(f"RERAND_TRUSTED_PROXIES takes {advice}") from None


def _origin(host: str) -> tuple[str, str, int]:
    url = host if "://" in host else f"https://{host}"
    return _address("RERAND_WEBHOOK_HOSTS", url, WEB_PORTS)


def _address(variable: str, url: str, ports: dict[str, int]) -> tuple[str, str, int]:
    """A URL's scheme, host and port. `ports` has the default port of each allowed scheme."""
    with suppress(ValueError):
        parts = urlsplit(url)
        host = parts.hostname or ""
        is_plain_host = re.fullmatch(r"[a-z0-9._:-]+", host)
        ends_after_port = parts.path in ("", "/") and not parts.query
        if parts.scheme in ports and is_plain_host and ends_after_port:
            port = parts.port or ports[parts.scheme]
            return parts.scheme, host, port
    forms = " or ".join(f"{scheme}://HOST:PORT" for scheme in ports)
    raise SetupError(f"{variable} takes {forms}, with no path and no wildcard")
