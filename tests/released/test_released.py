"""What a release stored still opens and replays, and what it offered is still there.

Never edit the folders here. If one of these fails, the change breaks a promise to users.
"""

import gzip
import json
import shutil
import zipfile
from collections import Counter
from contextlib import closing

import psycopg
import pytest

from rerand.features.accounts import tokens
from rerand.features.accounts.schemas import NewToken
from rerand.settings import Settings
from rerand.verify import verify_bundle
from tests.support import bundles, designs, surface
from tests.support.api import Trial, ok, problem
from tests.support.freezing import POSTGRESQL_DUMP, RELEASED, SIZES, finish
from tests.support.site import Site, migrate_database

RELEASES = sorted(path.parent for path in RELEASED.glob("*/openapi.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text())


def test_its_bundles_verify(release, tmp_path):
    with zipfile.ZipFile(release / "bundles.zip") as archive:
        archive.extractall(tmp_path)
    paths = list(tmp_path.iterdir())
    assert len(paths) >= 20
    for path in paths:
        assert bool(verify_bundle(path, plain_runs=1).unchecked) == (path.stem == "blinded")


def client_of(site, name):
    """A client for this user, with a new token, since those that were stored expire."""
    ((user,),) = site.sql(f"SELECT id FROM users WHERE name = '{name}'")
    with site.service.database.write() as session:
        return site.client(tokens.issue(session, user, NewToken(name="later")).token)


def check_eventful_trial(site, log, folder):
    """It has the events and results that the release stored, and takes a further analysis."""
    trial = Trial(client_of(site, "statistician"))
    assert trial.events() == log

    stored_p_values = []
    for event in log:
        if event["action"] == "analysis.completed":
            (payload,) = event["payloads"].values()
            stored_p_values.append(payload["body"]["p_value"])
    assert [analysis["p_value"] for analysis in ok(trial.get("/analyses"))] == stored_p_values

    assert trial.analyse(level=0.9)["status"] == "done"
    assert verify_bundle(trial.export(folder), plain_runs=0).unchecked == []


def send_last_cohort(trial):
    design = ok(trial.get())["design"]
    last_cohort = designs.cohorts(SIZES)[-1]
    return trial.send_cohort(designs.as_subjects(design, last_cohort, sum(SIZES[:-1])))


def check_trial_goes_on(trial, folder):
    ok(send_last_cohort(trial), 201)
    finish(trial, 0, 25)
    assert verify_bundle(trial.export(folder), plain_runs=0).unchecked == []


def test_its_sqlite_database_opens_intact_and_its_trials_go_on(release, tmp_path):
    (tmp_path / "rerand.db").write_bytes(gzip.decompress((release / "rerand.db.gz").read_bytes()))
    shutil.copy(release / "rerand.db.witness", tmp_path)
    old_bundles = bundles.released(release)
    with closing(Site(tmp_path)) as site, site.running_jobs():
        check_eventful_trial(site, bundles.events(old_bundles["eventful"]), tmp_path)
        lead = client_of(site, "lead")
        for kind in old_bundles.keys() - {"blinded", "eventful"}:
            check_trial_goes_on(Trial(lead, f"{kind}.running"), tmp_path)


def dump_of(release):
    return gzip.decompress((release / POSTGRESQL_DUMP).read_bytes()).decode()


@pytest.fixture
def loaded_dump(release, postgres):
    """The URL of a database that holds the release's dump, and is not yet migrated."""
    url = postgres.new_database()
    with psycopg.connect(url) as connection:
        connection.execute(dump_of(release))
    yield url
    postgres.drop_database(url)


def rows_of(url, columns_by_table):
    rows = {}
    with psycopg.connect(url, options="-c timezone=UTC") as connection:
        for table, columns in columns_by_table.items():
            rows[table] = Counter(connection.execute(f"SELECT {columns} FROM {table}"))
    return rows


def columns_of(url):
    """Each table's columns as they would stand in a SELECT, less one that a migration drops."""
    query = """
        SELECT table_name, string_agg(quote_ident(column_name), ', ')
        FROM information_schema.columns
        WHERE table_schema = 'public' AND table_name != 'alembic_version'
          AND (table_name, column_name) != ('jobs', 'rung_at')
        GROUP BY table_name
    """
    with psycopg.connect(url) as connection:
        return dict(connection.execute(query).fetchall())


def stored_log(url, trial):
    """A trial's events with their payloads, read without any of rerand's code."""
    events = "SELECT content FROM audit_events WHERE log = %s ORDER BY number"
    payloads = "SELECT number, name, salt, body FROM audit_payloads WHERE log = %s"
    log = []
    with psycopg.connect(url) as connection:
        for (content,) in connection.execute(events, [trial]):
            log.append(json.loads(content) | {"payloads": {}})
        for number, name, salt, body in connection.execute(payloads, [trial]):
            log[number - 1]["payloads"][name] = {"salt": salt, "body": json.loads(body)}
    return log


def test_its_dump_names_no_owner_and_needs_no_particular_version(release):
    for unportable in ("OWNER TO", "GRANT ", "\n\\", "Dumped by", "transaction_timeout"):
        assert unportable not in dump_of(release)


def test_its_postgresql_dump_migrates_intact_and_its_trials_go_on(loaded_dump, tmp_path):
    old_columns = columns_of(loaded_dump)
    old_rows = rows_of(loaded_dump, old_columns)
    eventful_log = stored_log(loaded_dump, "study")
    migrate_database(Settings(tmp_path / "migrating", loaded_dump))
    assert rows_of(loaded_dump, old_columns) == old_rows

    with closing(Site(tmp_path / "home", loaded_dump)) as site, site.running_jobs():
        check_eventful_trial(site, eventful_log, tmp_path)
        lead = client_of(site, "lead")
        running = site.sql("SELECT name FROM trials WHERE state = 'enrolling'")
        assert len(running) >= 3
        for (name,) in running:
            finished = Trial(lead, name.removesuffix(".running"))
            assert verify_bundle(finished.export(tmp_path), plain_runs=0).unchecked == []

            # Loading a dump is a restore, so enrollment waits for an investigator.
            trial = Trial(lead, name)
            assert "restored" in problem(send_last_cohort(trial), 409)["detail"]
            ok(trial.post("/recovery", json={"cohorts": 2, "reason": "Nothing was lost"}))
            check_trial_goes_on(trial, tmp_path)


def test_its_routes_offer_as_much_and_demand_no_more(release, plain_site):
    offered, demanded = surface.routes(stored(release, "openapi"))
    offers, demands = surface.routes(plain_site.app.openapi())
    assert offered - offers == set()
    assert {(path, key) for path, key in demands - demanded if path in offered} == set()


def test_its_commands_and_flags_remain(release):
    now = surface.commands()
    for name, was in stored(release, "commands").items():
        assert now[name]["arguments"][: len(was["arguments"])] == was["arguments"], name
        assert set(now[name]["options"]) >= set(was["options"]), name
        assert set(now[name]["required"]) <= set(was["required"]), name


def test_its_python_names_take_the_same_arguments(release):
    now = surface.python_names()
    for name, was in stored(release, "python").items():
        assert name in now
        if was is not None:
            positional = [p for p in was if p["kind"].startswith("POSITIONAL")]
            assert now[name][: len(positional)] == positional, name
            assert [p for p in was if p not in now[name]] == [], name
            added = [p for p in now[name] if p not in was and not p["kind"].startswith("VAR")]
            assert all(p["default"] is not None for p in added), name
