"""A database that cannot be used says why, and never with the password."""

import json
import logging
import socket
import uuid

import psycopg
import pytest

from rerand.core.service import open_service
from rerand.db import schema
from rerand.db.connection import Database
from rerand.errors import SetupError
from rerand.logs import JsonFormatter
from rerand.settings import Settings
from tests.support.api import ok, problem
from tests.support.servers import SECRET_KEY, free_port
from tests.support.site import Site

PASSWORD = "hunter-two"


@pytest.fixture
def role(postgres, monkeypatch):
    """A role that needs its password, and owns a database of the same name."""
    monkeypatch.delenv("PGPASSWORD", raising=False)
    name = f"role_{uuid.uuid4().hex}"
    postgres.execute(f"CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}'")
    postgres.execute(f"CREATE DATABASE {name} OWNER {name} STRATEGY FILE_COPY")
    return name


def url_of(postgres, role):
    return f"postgresql://{role}:{PASSWORD}@127.0.0.1:{postgres.port}/{role}"


def refusal(tmp_path, url):
    """The same, whether a command opens the database or migrates it."""
    settings = Settings(tmp_path, url, secret_key=SECRET_KEY)
    with pytest.raises(SetupError) as opening:
        open_service(settings)
    with pytest.raises(SetupError) as migrating:
        schema.migrate(Database(settings))
    assert str(opening.value) == str(migrating.value)
    assert "hunter" not in str(opening.value)
    return str(opening.value)


def test_each_failure_has_its_cause(postgres, role, tmp_path):
    url = url_of(postgres, role)
    causes = {
        url.replace(PASSWORD, "hunter-three"): "refused the role's name or password",
        url.replace(f":{PASSWORD}", ""): "needs a password",
        url + "_mistyped": "no database of that name",
        url.replace(f":{postgres.port}/", f":{free_port()}/"): "Nothing is listening",
        url + "?sslmode=require": "TLS is required",
        url + "?sslmode=always": "option in RERAND_DATABASE_URL",
        url + "?ssl=true": "option in RERAND_DATABASE_URL",
        # What follows a password's @ is taken for the host. This one is too long to be looked up.
        url.replace(PASSWORD, "a@" + "hunter." * 40 + "two"): "host name is not known",
        url.replace(PASSWORD, "a@hunter..two"): "not a database URL",
        f"sqlite:///{tmp_path}/missing/rerand.db": "cannot be opened",
    }
    for wrong, cause in causes.items():
        assert cause in refusal(tmp_path, wrong)

    postgres.execute(f"ALTER ROLE {role} CONNECTION LIMIT 0")
    assert "no connection to spare" in refusal(tmp_path, url)
    postgres.execute(f"ALTER ROLE {role} NOLOGIN")
    assert "may not connect" in refusal(tmp_path, url)


@pytest.mark.long
def test_a_server_that_says_nothing(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"postgresql://rerand@127.0.0.1:{silent.getsockname()[1]}/rerand"
        with pytest.raises(SetupError, match="host does not answer"):
            open_service(Settings(tmp_path, url))


def test_a_role_that_cannot_make_tables(postgres, role, tmp_path):
    database = Database(Settings(tmp_path, url_of(postgres, role)))
    postgres.execute(f"ALTER DATABASE {role} OWNER TO postgres")
    with pytest.raises(SetupError, match="Make it the owner"):
        schema.migrate(database)
    database.close()


@pytest.mark.long
def test_a_command_prints_the_cause(postgres, role, install):
    site = install(database_url=url_of(postgres, role).replace(PASSWORD, "hunter-three"))
    done = site.run("user", "add", "nurse", check=False)
    assert done.returncode == 1
    assert "refused the role's name or password" in done.stderr
    assert "hunter" not in done.stderr


def test_a_running_server_gives_the_cause_in_readiness_and_its_log(
    postgres, role, tmp_path, caplog
):
    site = Site(tmp_path, url_of(postgres, role))
    client = site.user("investigator")
    postgres.execute(f"ALTER ROLE {role} PASSWORD 'another'")
    with psycopg.connect(postgres.url("postgres")) as connection:
        ending = "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE usename = %s"
        connection.execute(ending, [role])

    readiness = ok(site.client().get("/health/ready"), 503)
    with caplog.at_level(logging.ERROR):
        problem(client.get("/v1/trials"), 503)
    logged = JsonFormatter().format(caplog.records[-1])
    site.close()

    assert "refused the role's name or password" in readiness["checks"]["database"]
    assert "refused the role's name or password" in json.loads(logged)["cause"]
    for private in (role, PASSWORD, "127.0.0.1"):
        assert private not in json.dumps(readiness) + logged
