"""What a release stored still opens and replays, and what it offered is still there.

Never edit the folders here. If one of these fails, the change breaks a promise to users.
"""

import gzip
import json
import shutil
import zipfile

import pytest

from rerand.features.accounts import tokens
from rerand.features.accounts.schemas import NewToken
from rerand.verify import verify_bundle
from tests.support import bundles, designs, surface
from tests.support.api import Trial, ok
from tests.support.freezing import RELEASED, SIZES, finish
from tests.support.site import Site

RELEASES = sorted(path.parent for path in RELEASED.glob("*/openapi.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text())


def unpacked(release, folder):
    with zipfile.ZipFile(release / "bundles.zip") as archive:
        archive.extractall(folder / "old")
    return {path.stem: path for path in (folder / "old").iterdir()}


def test_its_bundles_verify(release, tmp_path):
    found = unpacked(release, tmp_path)
    assert len(found) >= 20
    for name, path in found.items():
        assert bool(verify_bundle(path, plain_runs=1).unchecked) == (name == "blinded")


def client_of(site, name):
    """With a new token, since those that were stored expire."""
    ((user,),) = site.sql(f"SELECT id FROM users WHERE name = '{name}'")
    with site.service.database.write() as session:
        return site.client(tokens.issue(session, user, NewToken(name="later")).token)


def test_its_database_opens_whole_and_its_trials_go_on(release, tmp_path):
    (tmp_path / "rerand.db").write_bytes(gzip.decompress((release / "rerand.db.gz").read_bytes()))
    shutil.copy(release / "rerand.db.witness", tmp_path)
    old, site = unpacked(release, tmp_path), Site(tmp_path)
    with site.running_jobs():
        lead, eventful = client_of(site, "lead"), Trial(client_of(site, "statistician"))
        log = bundles.events(bundles.members(old["eventful"]))
        assert eventful.events() == log
        results = [e["payloads"] for e in log if e["action"] == "analysis.completed"]
        expected = [payload["body"]["p_value"] for found in results for payload in found.values()]
        assert [analysis["p_value"] for analysis in ok(eventful.get("/analyses"))] == expected
        assert eventful.analyse(level=0.9)["status"] == "done"
        assert verify_bundle(eventful.export(tmp_path), plain_runs=0).unchecked == []

        for kind in old.keys() - {"blinded", "eventful"}:
            trial = Trial(lead, f"{kind}.running")
            design = ok(trial.get())["design"]
            ok(trial.send_cohort(designs.as_subjects(design, designs.cohorts(SIZES)[2], 14)), 201)
            finish(trial, 0, 25)
            assert verify_bundle(trial.export(tmp_path), plain_runs=0).unchecked == []
    site.close()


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
