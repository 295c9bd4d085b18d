"""PostgreSQL as others may set it up: in another encoding, or with functions withheld."""

import uuid
from contextlib import closing

import pytest

from rerand.core.service import open_service
from rerand.db import lineage, schema
from rerand.errors import SetupError
from rerand.settings import Settings
from tests.support import data
from tests.support.api import Trial, ok, problem
from tests.support.site import Site

RELEASED_LINEAGE = """
    SELECT concat_ws('/', system_identifier, 'trials'::regclass::oid,
                     left(pg_walfile_name(pg_current_wal_lsn()), 8))
    FROM pg_control_system()
"""


def database_in(postgres, encoding):
    name = f"test_{uuid.uuid4().hex}"
    postgres.execute(f"CREATE DATABASE {name} OWNER owner TEMPLATE template0 ENCODING {encoding}")
    return postgres.url(name).replace("postgres@", "owner@")


def cohort_with(first, label):
    subjects = data.subjects(first, 4)
    subjects[0]["id"] = label
    return subjects


def ids(response):
    return [subject["id"] for subject in ok(response)["assignments"]]


def test_sql_ascii_holds_any_text(postgres, tmp_path):
    with closing(Site(tmp_path, database_in(postgres, "SQL_ASCII"))) as site, site.running_jobs():
        trial = Trial.create(site.user("investigator"))
        ok(trial.send_cohort(cohort_with(1, "Işık-試験")))
        assert "Işık-試験" in ids(trial.get("/cohorts/1"))
        assert schema.warnings(site.service.database) == []


@pytest.mark.parametrize("options", ["", "?client_encoding=latin1"])
def test_a_narrow_encoding_works_and_refuses_what_it_lacks(postgres, tmp_path, options):
    url = database_in(postgres, "LATIN1") + options
    with closing(Site(tmp_path, url)) as site, site.running_jobs():
        (warning,) = schema.warnings(site.service.database)
        assert "LATIN1" in warning
        trial = Trial.create(site.user("investigator"))
        refused = problem(trial.send_cohort(cohort_with(100, "Işık")), 422)
        assert "encoding" in refused["detail"]
        assert ok(trial.get())["cohorts"] == 0
        assert "Müller" in ids(trial.send_cohort(cohort_with(100, "Müller")))
        trial.run()

        blinded = Trial.create(trial.client, name="blinded", blinded=True)
        blinded.enroll(1, 4)
        ok(blinded.post("/emergencies", json={"id": "P1", "reason": "Can’t breathe"}), 201)
        assert "u2019t breathe" in blinded.get("/audit").text
        unsure = problem(blinded.post("/emergencies", json={"id": "P–1", "reason": "Rash"}), 404)
        assert unsure["matches"][0] == "P1"


def test_an_encoding_that_has_no_conversion_is_refused(postgres, tmp_path):
    with pytest.raises(SetupError, match="cannot convert the database's encoding"):
        open_service(Settings(tmp_path, database_in(postgres, "MULE_INTERNAL")))


@pytest.fixture
def hosted(postgres, migrated_postgres, tmp_path):
    url = postgres.new_database(copy_of=migrated_postgres)
    with closing(Site(tmp_path, url)) as site, site.running_jobs():
        site.as_superuser = lambda statement: postgres.execute(statement, url.rpartition("/")[2])
        yield site
    postgres.drop_database(url)


def lineage_of(site):
    with site.service.database.read() as session:
        return lineage.current(session)


def test_the_lineage_is_the_one_that_the_release_stored(hosted):
    [(released,)] = hosted.sql(RELEASED_LINEAGE)
    assert lineage_of(hosted) == released
    hosted.as_superuser("REVOKE EXECUTE ON FUNCTION pg_current_wal_lsn FROM PUBLIC")
    assert lineage_of(hosted) == released
    assert schema.warnings(hosted.service.database) == []


def test_a_trial_enrolls_when_every_function_is_refused(hosted):
    hosted.as_superuser(
        """
        REVOKE EXECUTE ON FUNCTION pg_control_system FROM PUBLIC;
        ALTER FUNCTION pg_control_checkpoint RENAME TO withheld;
        -- As Aurora refuses it.
        ALTER FUNCTION pg_current_wal_lsn RENAME TO replaced;
        CREATE FUNCTION pg_catalog.pg_current_wal_lsn() RETURNS pg_lsn
        LANGUAGE plpgsql AS $$ BEGIN RAISE object_not_in_prerequisite_state; END $$
        """
    )
    trial = Trial.create(hosted.user("investigator"))
    trial.enroll(1, 6)
    trial.enroll(7, 6)
    assert not ok(trial.get())["restored"]
    [(oid,)] = hosted.sql("SELECT 'trials'::regclass::oid")
    assert lineage_of(hosted) == f"/{oid}/"
    (warning,) = schema.warnings(hosted.service.database)
    assert "rerand after-restore" in warning
