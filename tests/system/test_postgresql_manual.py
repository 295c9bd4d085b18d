"""The commands of docs/postgresql.md, as they are written there."""

import os
import re
import subprocess
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from sqlalchemy.exc import DBAPIError

from tests.support.api import Trial, ok
from tests.support.data import ROOT
from tests.support.servers import RERAND, SECRET_KEY, compose, compose_arguments
from tests.support.site import Site

pytestmark = pytest.mark.long

PASSWORD = "a password for test data"

# There is no Docker engine, so what a container would run is run here.
COMPOSE_STAND_IN = """
docker() {
  case "$*" in
    "compose exec -T postgres "*) "${@:5}" ;;
    "compose run --rm --build migrate") rerand %s ;;
    "compose run --rm migrate "*) "${@:5}" ;;
    "compose up "* | "compose stop "*) ;;
    *) return 1 ;;
  esac
}
"""


def scripts_under(heading):
    page = (ROOT / "docs" / "postgresql.md").read_text()
    section = page.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return re.findall(r"```sh\n(.*?)```", section, re.S)


class Operator:
    def __init__(self, postgres, installation, with_compose):
        self.postgres = postgres
        self.installation = installation
        self.with_compose = with_compose
        self.url = installation.env["RERAND_DATABASE_URL"]

    def follow(self, heading, backup="", typed=""):
        """Runs one form of a section's commands. Returns their errors if any fails."""
        env = self.installation.env | {
            "PATH": os.pathsep.join(
                [str(Path(RERAND).parent), str(self.postgres.bin), os.environ["PATH"]]
            ),
            "PGHOST": "127.0.0.1",
            "PGPORT": str(self.postgres.port),
            "PGUSER": "nobody" if self.with_compose else "administrator",
            "PGPASSWORD": PASSWORD,
            "backup": str(backup),
        }
        keyboard_equivalent = COMPOSE_STAND_IN % " ".join(compose_arguments("migrate"))
        scripts = [s for s in scripts_under(heading) if ("docker" in s) == self.with_compose]
        assert scripts
        for script in scripts:
            done = subprocess.run(
                ["bash", "-ec", keyboard_equivalent + script],
                env=env,
                cwd=self.installation.folder,
                input=typed,
                capture_output=True,
                text=True,
                start_new_session=True,  # so that a password is not asked for on the terminal
            )
            if done.returncode:
                return done.stderr
        return None

    def create(self):
        if self.with_compose:  # as the image does when it first starts
            self.postgres.execute(f"CREATE ROLE rerand LOGIN SUPERUSER PASSWORD '{PASSWORD}'")
            self.postgres.execute("CREATE DATABASE rerand OWNER rerand")
        typed = f"{PASSWORD}\n{PASSWORD}\n"
        assert self.follow("Create the role and the database", typed=typed) is None

    def restore(self, backup):
        return self.follow("Restore", backup)

    def open_site(self):
        return closing(Site(self.installation.folder / "home", self.url))

    def databases(self):
        with psycopg.connect(self.postgres.url("postgres")) as connection:
            found = connection.execute("SELECT datname FROM pg_database WHERE datname ~ '^rerand'")
            return [name for (name,) in found]

    def lose_everything(self):
        for name in self.databases():
            self.postgres.drop_database(f"/{name}")
        self.postgres.execute("DROP ROLE IF EXISTS rerand")


@pytest.fixture(params=[False, True], ids=["plain", "compose"])
def operator(request, postgres, install, monkeypatch):
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    # No superuser, as on a hosted service.
    postgres.execute(f"CREATE ROLE administrator LOGIN CREATEDB CREATEROLE PASSWORD '{PASSWORD}'")
    url = f"postgresql://rerand@127.0.0.1:{postgres.port}/rerand"
    operator = Operator(postgres, install(database_url=url, secret_key=SECRET_KEY), request.param)
    yield operator
    operator.lose_everything()
    postgres.execute("DROP ROLE administrator")


def test_the_manuals_backup_and_restore(operator, postgres, tmp_path):
    operator.create()
    with operator.open_site() as site, site.running_jobs():
        trial = Trial.create(site.user("investigator"))
        token = trial.client.headers["Authorization"].split()[1]
        first = trial.enroll(1, 12)
        assert operator.follow("Back up") is None
        trial.enroll(13, 6)
    (backup,) = tmp_path.glob("*.dump")
    assert backup.stat().st_mode & 0o077 == 0

    def state():
        with operator.open_site() as site:
            trial = Trial(site.client(token))
            assert ok(trial.get("/cohorts/1"))["assignments"] == first["assignments"]
            with pytest.raises(DBAPIError, match="append-only"):
                site.sql("DELETE FROM assignments")
            view = ok(trial.get())
            return view["cohorts"], view["restored"]

    # A backup that was cut short changes nothing.
    damaged = tmp_path / "damaged"
    damaged.write_bytes(backup.read_bytes()[:-200])
    assert "pg_restore: error" in operator.restore(damaged)
    assert state() == (2, False)

    # Over a database that is in use, which is kept.
    assert operator.restore(backup) is None
    assert state() == (1, True)
    (replaced,) = set(operator.databases()) - {"rerand"}
    postgres.drop_database(f"/{replaced}")

    # After a failed upgrade, which left a table that the backup does not know.
    upgrade = """
        SET ROLE rerand;
        CREATE TABLE newer (trial_id integer REFERENCES trials);
        UPDATE alembic_version SET version_num = '9999'
    """
    postgres.execute(upgrade, "rerand")
    assert operator.restore(backup) is None
    assert state() == (1, True)
    postgres.execute("CREATE TABLE newer ()", "rerand")  # so that the upgrade can be tried again

    # On a new server.
    operator.lose_everything()
    operator.create()
    assert operator.restore(backup) is None
    assert state() == (1, True)


def test_the_manual_stops_every_service_that_uses_the_database():
    services = compose()["services"]
    script = scripts_under("Restore")[-1]
    stopped = re.search(r"compose stop (.*) &&", script)[1].split()
    assert set(stopped) == services.keys() - {"postgres", "redis", "migrate"}
    assert re.findall(r"--wait (\S+)", script) == ["postgres"]
    assert services["postgres"]["environment"]["POSTGRES_USER"] == "rerand"
