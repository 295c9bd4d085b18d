"""Where a blinded trial is warned that one known arm would reveal much about the rest."""

import json

import numpy as np
from sqlalchemy import event

from rerand.stats.planning import public_runs
from rerand.stats.planning.disclosure import measure
from tests.support import data
from tests.support.api import Trial, ok
from tests.support.console import HOME, Visitor, words
from tests.support.site import Site
from tests.support.staff import Staff

NAMES = [f"x{j}" for j in range(10)]
RISKY = {
    "planned_cohorts": [12] * 5,
    "covariates": [{"name": name, "type": "continuous"} for name in NAMES],
    "balance": {"method": "pair-switching"},
}
ALL_ARMS = "guess about 100% of the other arms"


def subjects(first, count, site="North", seed=0):
    rows = np.random.default_rng(seed).normal(size=(count, len(NAMES))).tolist()
    return [
        {"id": f"P{number}", "site": site, "covariates": dict(zip(NAMES, row, strict=True))}
        for number, row in enumerate(rows, first)
    ]


def dry_run(member, cohort):
    return ok(member.post("/cohorts?dry_run=true", json={"subjects": cohort}))


def blinding_warnings(warnings):
    return [warning for warning in warnings if "To protect the blind" in warning]


def test_a_blinded_trial_and_its_cohort_are_warned(plain_site):
    staff = Staff(plain_site, **RISKY)
    [warning] = blinding_warnings(ok(staff.investigator.get())["warnings"])
    assert ALL_ARMS in warning
    assert warning in Visitor(plain_site, "investigator").page(HOME)

    preview = dry_run(staff.coordinator, subjects(1, 12))
    assert ALL_ARMS in preview["blinding_warning"]
    assert preview["warnings"][0] == {"message": preview["blinding_warning"]}
    assert "blinding_warning" not in dry_run(staff.coordinator, subjects(1, 30))

    ok(staff.coordinator.send_cohort(subjects(1, 12)))
    staff.investigator.close()
    assert not blinding_warnings(ok(staff.investigator.get())["warnings"])


def test_an_open_trial_is_not_warned(plain_site):
    staff = Staff(plain_site, **RISKY, blinded=False)
    assert not blinding_warnings(ok(staff.investigator.get())["warnings"])
    assert dry_run(staff.coordinator, subjects(1, 12))["warnings"] == []
    assert not blinding_warnings(ok(staff.amend(planned_size=72))["effect"]["warnings"])


def test_the_console_warns_before_the_trial_is_created(plain_site):
    plain_site.user("lead")
    visitor = Visitor(plain_site, "lead")
    for blinded in (True, False):
        text = json.dumps(data.design(**RISKY, blinded=blinded))
        page = words(visitor.submit("/new", text.encode(), kind="design"))
        assert "Create the trial" in page
        assert (ALL_ARMS in page) == blinded


def test_an_amendment_that_brings_the_risk_is_warned(plain_site):
    staff = Staff(plain_site)
    staff.enroll(1, 12)
    assert not blinding_warnings(ok(staff.investigator.get())["warnings"])
    preview = ok(staff.investigator.post("/amendments?dry_run=true", json={"cohort_size": 2}))
    [warning] = blinding_warnings(preview["effect"]["warnings"])
    assert "In cohort 2, of 2 subjects" in warning
    assert warning in ok(staff.amend(cohort_size=2))["effect"]["warnings"]
    assert warning in ok(staff.investigator.get())["warnings"]
    assert not blinding_warnings(ok(staff.amend(add_sites=["East"]))["effect"]["warnings"])


def test_nothing_is_simulated_in_a_transaction_or_for_the_other_pages(tmp_path, monkeypatch):
    site = Site(tmp_path)  # with no jobs running, so that every connection is a request's
    in_use = set()
    engine = site.service.database.engine
    event.listen(engine, "checkout", lambda connection, *_: in_use.add(id(connection)))
    event.listen(engine, "checkin", lambda connection, *_: in_use.discard(id(connection)))
    connections = []
    allocate = public_runs._allocate

    def watched(*arguments):
        connections.append(len(in_use))
        return allocate(*arguments)

    monkeypatch.setattr(public_runs, "_allocate", watched)
    lead = Trial.create(site.user("lead"), blinded=True, planned_cohorts=[13, 17])
    ok(lead.post("/amendments", json={"reason": "Slow", "cohort_size": 7}))
    dry_run(lead, data.subjects(1, 9))
    ok(lead.post("/cohorts", json={"subjects": data.subjects(1, 9)}), 202)
    simulated = len(connections)
    Visitor(site, "lead").page(f"{HOME}/emergency")
    assert len(connections) == simulated
    ok(lead.get())
    assert len(connections) > simulated
    simulated = len(connections)
    ok(lead.get())
    assert len(connections) == simulated
    assert set(connections) == {0}
    site.close()


def test_the_figures_rest_on_neither_the_seed_nor_another_sites_subjects(tmp_path, monkeypatch):
    def figures(number):
        site = Site(tmp_path / str(number))
        monkeypatch.setattr("rerand.features.trials.actions.new_seed", lambda: data.seed(number))
        staff = Staff(site, **RISKY)
        nurse = staff.join("nurse", "coordinator", sites=["North"])
        with site.running_jobs():
            ok(staff.coordinator.send_cohort(subjects(1, 12, "South", seed=number)))
        found = []

        def kept(arms, size):
            found.append(arms.tolist())
            return of_runs(arms, size)

        with monkeypatch.context() as patch:
            patch.setattr(measure, "of_runs", kept)
            preview = dry_run(nurse, subjects(20, 12))
        site.close()
        assert found
        return found, preview

    of_runs = measure.of_runs
    assert figures(1) == figures(2)


def test_only_whoever_supplies_small_blocks_is_warned_of_them(plain_site):
    blocks = {"method": "blocks", "block_sizes": [2]}
    design = data.design(edition=2, blinded=True, balance=blocks)
    client = plain_site.user("lead")
    page = words(
        Visitor(plain_site, "lead").submit("/new", json.dumps(design).encode(), kind="design")
    )
    assert "With small blocks" in page
    [warning] = blinding_warnings(ok(client.post("/v1/trials", json=design), 201)["warnings"])
    assert "With small blocks" in warning

    lead = Trial(client)
    assert not blinding_warnings(ok(lead.get())["warnings"])
    assert "blinding_warning" not in dry_run(lead, data.subjects(1, 2))
    amended = ok(lead.post("/amendments?dry_run=true", json={"cohort_size": 2}))
    assert not blinding_warnings(amended["effect"]["warnings"])


def test_a_trial_under_the_floor_is_not_warned(plain_site):
    staff = Staff(plain_site, **RISKY | {"edition": 2, "balance": {"schedule": "uniform"}})
    assert not blinding_warnings(ok(staff.investigator.get())["warnings"])
    assert "blinding_warning" not in dry_run(staff.coordinator, subjects(1, 12))
    ok(staff.coordinator.send_cohort(subjects(1, 12)))
    balance = ok(staff.monitor.get("/cohorts/1"))["balance"]
    assert (balance["budget"], balance["cap"]) == (3, 5)
