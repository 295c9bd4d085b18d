"""Once a site is corrected, every list says which site is which, and `site` keeps its meaning."""

import csv
import io

import pytest
import rfc8785

from rerand.cli.displays.subjects import subject_columns
from rerand.record import checkpoints
from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles, data
from tests.support.api import ok
from tests.support.console import HOME, Visitor
from tests.support.site import Site
from tests.support.staff import SITES, Staff

BOTH = {"site_at_randomization": "South", "current_site": "North"}
HOSPITAL = {"name": "hospital", "type": "categorical", "levels": SITES}
DESIGNS = {
    "recorded": {},
    "balanced": {"covariates": [*data.design()["covariates"], HOSPITAL], "sites": None},
}


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))


@pytest.fixture(scope="module", params=DESIGNS)
def moved(request, tmp_path_factory):
    """P1 was randomized in the South, and is now in the North, where P2 has always been."""
    site = Site(tmp_path_factory.mktemp("moved"))
    with site.running_jobs():
        staff = Staff(site, waiting_list={"cohort_size": 2}, **DESIGNS[request.param])
        staff.register(1, 2)
        assert "current_site" not in staff.monitor.get("/assignments").text
    change = {"id": "P1", "reason": "Moved", "site": "North", "covariates": {"age": 44}}
    ok(staff.coordinator.post("/corrections", json=change))
    yield staff
    site.close()


@pytest.mark.parametrize(
    ("role", "path", "key", "site"),
    [
        ("coordinator", "/subjects", "subjects", "North"),
        ("pharmacist", "/code-break-list", "subjects", "North"),
        ("coordinator", "/cohorts/1", "assignments", "South"),
        ("coordinator", "/waiting?state=enrolled", "subjects", "South"),
    ],
)
def test_a_list_has_both_sites(moved, role, path, key, site):
    first, second = listed = ok(moved[role].get(path))[key]
    assert first.items() >= (BOTH | {"site": site}).items()
    assert not second.keys() & BOTH.keys()
    assert subject_columns(listed, "site") == {
        "Site at randomization": ["South", "North"],
        "Current site": ["North", "North"],
    }


def test_a_file_has_both_sites_after_its_other_columns(moved):
    for path in ("/assignments", "/cohorts/1/assignments"):
        first, second = rows_of(moved.monitor.get(path).text)
        assert list(first) == ["patient", "hospital", "cohort", "code", "arm", *BOTH]
        assert first.items() >= (BOTH | {"hospital": "South"}).items()
        assert [second[key] for key in BOTH] == ["North", "North"]


def test_each_page_says_which_is_which(moved):
    code = ok(moved.coordinator.get("/cohorts/1"))["assignments"][0]["code"]
    assert ok(moved.pharmacist.get(f"/codes/{code}")).items() >= (BOTH | {"site": "North"}).items()
    coordinator, pharmacist = (Visitor(moved.site, role) for role in ("coordinator", "pharmacist"))
    for page in ("subjects", "cohorts/1"):
        told = coordinator.page(f"{HOME}/{page}")
        assert "Site at randomization Current site" in told
        assert f"South North {code}" in told
    subject = coordinator.page(f"{HOME}/subject?id=P1")
    assert "Site at randomization South Current site North" in subject
    assert "now at North (randomized at South)" in pharmacist.page(f"{HOME}/lookup?code={code}")
    registration = coordinator.page(f"{HOME}/waiting/1")
    assert "at randomization, corrected to 44" in registration
    assert "South" in registration
    assert "North" in registration


def test_the_bundle_has_both_sites_and_one_without_them_verifies_if_older(moved, tmp_path):
    path = moved.auditor.export(tmp_path)
    verify_bundle(path)
    contents = bundles.members(path)
    assert rows_of(contents["subjects.csv"].decode())[0].items() >= BOTH.items()

    lines = contents["subjects.csv"].splitlines()
    contents["subjects.csv"] = b"".join(line.rsplit(b",", 2)[0] + b"\r\n" for line in lines)
    with pytest.raises(Mismatch, match=r"subjects\.csv differs"):
        verify_bundle(bundles.save(bundles.with_manifest(contents), tmp_path))

    log = bundles.events(contents)
    del log[-1]["data"]["layout"]
    contents = bundles.forged(contents, log)
    with moved.site.service.database.read() as session:
        key = moved.site.service.vault.get(session, "signing/study")
    contents["checkpoint.json"] = rfc8785.dumps(checkpoints.sign(key, bundles.events(contents)[-1]))
    verify_bundle(bundles.save(bundles.with_manifest(contents), tmp_path))
