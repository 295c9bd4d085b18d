"""A design's concealed keys: kept from everyone until the close, and used all the same."""

import json

import pytest

from rerand.features.recovery import operator
from rerand.stats import Design, simulate
from rerand.verify import verify_bundle
from tests.support import bundles, concealing, data
from tests.support.api import Trial, ok, problem
from tests.support.console import HOME, Visitor
from tests.support.site import Site

SIZES = [2, 10]
WHY = {"reason": "Protocol 2.0"}


@pytest.fixture
def lead(plain_site):
    return Trial.create(plain_site.user("lead"), concealing.design("blocks", SIZES))


def set_roles(lead, name, *roles):
    return lead.request("PUT", f"/members/{name}", json={"roles": roles})


@pytest.mark.long
def test_the_values_allocate_and_are_shown_from_the_close_on(site, tmp_path, monkeypatch):
    monkeypatch.setattr("rerand.features.trials.actions.new_seed", lambda: data.seed(1))
    design = concealing.design("blocks", SIZES)
    lead = Trial.create(site.user("lead"), design)
    visitor = Visitor(site, "lead")
    cohorts = [lead.enroll(1, 10)]
    ok(lead.post("/amendments", json=WHY | {"planned_size": 40}))
    cohorts.append(lead.enroll(12, 10))

    def arms_under(design):
        columns = [data.by_column(data.subjects(first, 10)) for first in (1, 12)]
        (arms,) = simulate(Design.model_validate(design), columns, runs=1, seed=data.seed(1)).arms
        return [design["arms"][arm]["name"] for arm in arms]

    given = [subject["arm"] for cohort in cohorts for subject in cohort["assignments"]]
    assert given == arms_under(design) != arms_under(concealing.design("blocks"))

    def designs_shown():
        bundle = bundles.members(lead.export(tmp_path))
        return [
            ok(lead.get())["design"],
            ok(lead.get("/amendments"))[0]["design"],
            ok(lead.get("/recovery/cohorts/1"))["design"],
            visitor.get(f"{HOME}/design.json").json(),
            json.loads(bundle["design.json"]),
        ]

    def pages():
        return [visitor.page(f"{HOME}/{page}") for page in ("design", "report.html")]

    assert ok(lead.get())["concealed"] == ["balance.block_sizes"]
    assert [shown["balance"].get("block_sizes") for shown in designs_shown()] == [None] * 5
    assert all("Block sizes Concealed until enrollment closes" in page for page in pages())
    assert lead.events()[0]["payloads"] == {}

    lead.close()
    assert "concealed" not in ok(lead.get())
    assert [shown["balance"]["block_sizes"] for shown in designs_shown()] == [SIZES] * 5
    assert all("Block sizes 2, 10" in page for page in pages())
    payload = lead.events()[0]["payloads"]["concealed"]
    assert payload["body"] == {"balance": {"block_sizes": SIZES}}
    assert ok(lead.post("/practice", json={}))["concealed"] == ["balance.block_sizes"]
    copy = Trial(lead.client, "study-practice")
    copy.close()
    assert ok(copy.get())["design"]["balance"]["block_sizes"] == SIZES


@pytest.mark.parametrize(
    ("method", "edition", "is_shown"),
    [("pairwise", 1, True), ("pairwise", 2, False), ("minimization", 1, False)],
)
def test_only_edition_1_shows_the_pairwise_coin(plain_site, method, edition, is_shown):
    trial = Trial.create(plain_site.user("lead"), concealing.design(method, 0.9, edition=edition))
    view = ok(trial.get())
    (created,) = trial.events()
    assert view["design"]["balance"]["q"] == (0.9 if is_shown else None)
    assert ("concealed" not in view) == is_shown
    assert ("q" in created["data"]["design"]["balance"]) == is_shown
    assert (created["commitments"] == {}) == is_shown


def test_only_the_author_is_told_that_a_default_is_used(plain_site):
    client = plain_site.user("lead")
    created = ok(client.post("/v1/trials", json=concealing.design("big-stick")))
    assert "balance.max_imbalance is left to its default" in created["warnings"][-1]
    trial = Trial(client)
    assert "its default" not in trial.get().text
    assert list(trial.events()[0]["commitments"]) == ["concealed"]
    chosen = concealing.design("big-stick", 2, name="chosen")
    assert "its default" not in client.post("/v1/trials", json=chosen).text


def test_a_practice_copy_takes_the_default(lead):
    made = ok(lead.post("/practice", json={}))
    assert "has the default balance.block_sizes" in made["warnings"][-1]
    copy = Trial(lead.client, made["name"])
    copy.close()
    assert ok(copy.get())["design"]["balance"]["block_sizes"] is None


def test_an_amendment_neither_needs_nor_changes_the_values(lead):
    shown = ok(lead.get())["design"]
    amended = ok(lead.post("/amendments", json=WHY | {"design": shown | {"ceiling": 50}}))
    assert [change["key"] for change in amended["changes"]] == ["ceiling"]
    assert amended["effect"]["warnings"] == []

    other = concealing.design("blocks", [4], ceiling=50)
    (fault,) = problem(lead.post("/amendments", json=WHY | {"design": other}), 422)["errors"]
    assert fault["column"] == "balance.block_sizes"
    other["ceiling"] = 60
    amended = ok(lead.post("/amendments", json=WHY | {"design": other}))
    assert "neither used nor compared" in amended["effect"]["warnings"][0]

    lead.close()
    other["outcomes"].append({"name": "pain", "type": "continuous"})
    (fault,) = problem(lead.post("/amendments", json=WHY | {"design": other}), 422)["errors"]
    assert fault == {"column": "balance.block_sizes", "message": "An amendment cannot change this"}
    del other["balance"]["block_sizes"]
    amended = ok(lead.post("/amendments", json=WHY | {"design": other}))
    assert amended["design"]["balance"]["block_sizes"] == SIZES
    logged = [event["data"]["design"] for event in lead.events() if "design" in event["data"]]
    assert [design["balance"].get("block_sizes") for design in logged] == [None] * 4


def test_interim_looks_and_enrolling_do_not_go_together(plain_site, lead):
    monitor = Trial(plain_site.user("monitor"))
    ok(set_roles(lead, "monitor", "monitor"))
    ok(set_roles(lead, "lead", "investigator", "monitor"))
    lead.enroll(1, 8)
    lead.record(1, 8)
    assert "concealed" in problem(lead.post("/interim", json={}), 403)["detail"]
    ok(monitor.post("/interim?wait=60", json={}), 201)
    problem(lead.get("/analyses/1"), 403)
    assert ok(lead.get("/analyses")) == []

    ok(set_roles(lead, "monitor"))
    assert "concealed" in problem(set_roles(lead, "monitor", "coordinator"), 409)["detail"]
    ok(set_roles(lead, "monitor", "auditor"))
    ok(set_roles(lead, "lead", "investigator", "monitor", "statistician"))

    lead.close()
    ok(lead.get("/analyses/1"))
    ok(set_roles(lead, "monitor", "coordinator"))


def test_a_monitors_sight_of_the_arms_is_still_recorded(plain_site):
    lead = Trial.create(plain_site.user("lead"), concealing.design(blinded=True))
    monitor = Trial(plain_site.user("monitor"))
    ok(set_roles(lead, "monitor", "monitor"))
    assert monitor.events()[0]["payloads"] == {}
    assert monitor.get("/export").status_code == 200
    assert [event["action"] for event in lead.events()].count("arms.disclosed") == 2


def test_an_emergency_does_not_take_a_cohort_for_a_block(plain_site, tmp_path):
    lead = Trial.create(plain_site.user("lead"), concealing.design("blocks", [10], blinded=True))
    monitor = Trial(plain_site.user("monitor"))
    ok(set_roles(lead, "monitor", "monitor"))
    lead.enroll(1, 2)
    shown = ok(lead.post("/emergencies", json={"id": "P1", "reason": "Overdose"}))
    assert not shown.get("gives_away")
    report = verify_bundle(monitor.export(tmp_path))
    assert "unblinded a subject" in str(report.notes)


@pytest.mark.long
def test_a_lost_cohort_and_amendment_come_back_without_the_values(tmp_path):
    site = Site(tmp_path / "home")
    with site.running_jobs():
        lead = Trial.create(site.user("lead"), concealing.design("blocks", SIZES))
        lead.enroll(1, 5)
        operator.back_up(site.service.database, tmp_path / "backup")
        ok(lead.post("/amendments", json=WHY | {"ceiling": 50}))
        lost = lead.enroll(6, 15)
        saved = ok(lead.get("/recovery/cohorts/2"))
    site.close()

    operator.restore(site.settings, tmp_path / "backup")
    site = Site(tmp_path / "home")
    with site.running_jobs():
        lead = Trial(site.client(lead.client.headers["Authorization"].split()[1]))
        # A wrong guess is accepted like the right one, since it is never read.
        saved["design"]["balance"]["block_sizes"] = [4]
        again = ok(lead.post("/recovery/cohorts?wait=60", json=saved), 201)
        assert again["assignments"] == lost["assignments"]
        ok(lead.post("/recovery", json=WHY | {"cohorts": 2}))
        lead.unblind()
        assert ok(lead.get())["design"]["balance"]["block_sizes"] == SIZES
        verify_bundle(lead.export(tmp_path), plain_runs=0)
    site.close()
