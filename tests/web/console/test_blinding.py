"""Two trials that differ only in their seed must give blinded roles the same pages and plots."""

import io
import re
import zipfile

import pytest

from tests.support import data
from tests.support.api import ok
from tests.support.console import HOME, ROUTES, Visitor, filled, hidden
from tests.support.many_arms import DOSES_IN_STRATA
from tests.support.site import Site
from tests.support.staff import BLINDED_ROLES, Staff, subjects

RANDOM = r"\b[0-9a-f]{32,128}\b|\b[B-Z]{4}-[B-Z]{4}\b|\d{4}-\d\d-\d\d[T ][\d:.]+Z?"
PATHS = [filled(path) for method, path in ROUTES if method == "GET" and "{name}" in path]
PATHS += [f"{HOME}/{page}" for page in ("subject?id=P1", "cohorts/2", "audit?topic=Sight+of+arms")]


def masked(response):
    text = response.text
    if response.content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(response.content)) as archive:
            text = "".join(f"{n}\n{archive.read(n).decode('latin-1')}" for n in archive.namelist())
    return response.status_code, re.sub(RANDOM, "*", text)


def look_around(site, roles, paths, stage):
    visitors = {role: Visitor(site, role) for role in roles}
    told = {(stage, r, path): masked(v.get(path)) for r, v in visitors.items() for path in paths}
    for role, visitor in visitors.items():
        told[stage, role, "export"] = masked(visitor.submit(f"{HOME}/export"))
    return told


def close_an_arm(staff, requester):
    """What the investigator is shown on the way. A last cohort then has only the other arms."""
    visitor = Visitor(staff.site, "investigator")
    form = {"reason": "Out of stock", "close_arms": "low", "on_outcomes": "no"}
    preview = visitor.submit(f"{HOME}/design/amend", **form)
    assert "has had an interim look" in preview.text
    done = visitor.submit(f"{HOME}/design/amend/check", draft=hidden(preview, "draft"), sure="yes")
    ok(staff.coordinator.send_cohort(subjects(14, 5)))
    staff.unblind_and_wait(requester, "P14")
    return {"preview": masked(preview), "closed": masked(done)}


def play(folder, monkeypatch, seed, design, roles):
    site = Site(folder / str(seed))
    monkeypatch.setattr("rerand.features.trials.actions.new_seed", lambda: data.seed(seed))
    staff = Staff(site, **design)
    with site.running_jobs():
        for cohort in ((1, 11), (12, 2)):
            ok(staff.coordinator.send_cohort(subjects(*cohort)))
        ok(staff.coordinator.post("/outcomes", json={"subjects": data.outcomes(1, 10)}))
        amended = {"reason": "Misread", "subjects": [{"id": "P1", "outcomes": {"score": 1}}]}
        ok(staff.coordinator.post("/outcomes", json=amended))
        withdrawal = {"id": "P3", "reason": "Moved away", "withdrawn": True}
        ok(staff.coordinator.post("/corrections", json=withdrawal))
        requester = staff.join("requester", "coordinator")
        for label in ("P1", "P2", "P4", "P5", "P6", "P7", "P12"):
            staff.unblind_and_wait(requester, label)
        look = {"statistic": "ancova"} if design else {}
        ok(staff.monitor.post("/interim?wait=60", json=look))
        told = close_an_arm(staff, requester) if design else {}
        in_closed_arm = [*staff.arms(1).values(), *staff.arms(2).values()].count("low")
        told |= look_around(site, roles, PATHS, "enrolling")
        outcomes = "patient,score,cured\nP1,999,1\nP11,7,1\n"
        for role in ("coordinator", "investigator"):
            preview = Visitor(site, role).submit(f"{HOME}/outcomes", outcomes)
            assert "What would change" in preview.text
            told["enrolling", role, "outcomes"] = masked(preview)
        staff.lock()
        ok(staff.investigator.post("/unblind"), 202)
        monitored = look_around(site, ["monitor"], [f"{HOME}/balance"], "locked")
        told |= look_around(site, roles, PATHS, "locked")
    site.close()
    _, balance_page = monitored["locked", "monitor", f"{HOME}/balance"]
    return told, re.findall('data:image/svg[^"]+', balance_page), in_closed_arm


@pytest.mark.long
@pytest.mark.parametrize(
    ("design", "roles"),
    # An investigator may see all that any blinded role may.
    [({}, BLINDED_ROLES), (DOSES_IN_STRATA, ["investigator"])],
    ids=["two arms", "three arms"],
)
def test_blinded_roles_see_the_same_whatever_the_seed(tmp_path, monkeypatch, design, roles):
    first, plots, in_closed_arm = play(tmp_path, monkeypatch, 1, design, roles)
    second, other_plots, other_count = play(tmp_path, monkeypatch, 4, design, roles)
    for place, told in first.items():
        for ours, theirs in zip(told[1].splitlines(), second[place][1].splitlines(), strict=True):
            assert ours == theirs, place
        assert told[0] == second[place][0], place
        assert told[0] < 500, place
    assert all(first["locked", role, f"{HOME}/report.html"][0] == 200 for role in roles)
    # The comparison can fail: it tells a monitor's plots apart.
    if design:
        assert plots
        assert in_closed_arm != other_count
    else:
        assert len(plots) == 2
    assert not set(plots) & set(other_plots)
