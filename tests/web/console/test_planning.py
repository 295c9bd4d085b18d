"""The planning calculator."""

import pytest

from tests.support.console import Visitor, words
from tests.support.data import ROOT

FILLED_IN = {"power": "0.8", "cohorts": "4", "budget": "10000", "alpha": "0.05", "share": "0.5"}


@pytest.fixture
def visitor(plain_site):
    plain_site.user("lead")
    return Visitor(plain_site, "lead")


def send(visitor, files, **fields):
    data = {"csrf": visitor.csrf} | FILLED_IN | fields
    sent = {name: ("sent", content) for name, content in files.items()}
    return visitor.post("/planning", data=data, files=sent)


def example(name):
    return (ROOT / "examples" / name).read_bytes()


def test_an_address_gives_the_t_based_size(visitor):
    assert "64 and 64 in the arms" in visitor.page("/planning?effect=2&sd=4&power=0.8&cohorts=4")


@pytest.mark.long
def test_a_design_is_compared_with_its_rivals_on_the_pilot(visitor):
    files = {"design": example("design.toml"), "pilot": example("pilot.csv")}
    page = words(send(visitor, files, effect="-6", cohorts="9"))
    for expected in (
        "The pilot has 150 subjects",
        "simulated trials on the pilot's subjects",
        "Guessed, %",
        "Stratified blocks",
        "Minimization",
        "in 4 cohorts",
    ):
        assert expected in page


def test_a_file_that_does_not_fit_is_refused_beside_the_form(visitor):
    for files, cause in (
        ({"pilot": example("pilot.csv")}, "Needs a design"),
        ({"design": b"name = 1"}, "not a valid design"),
        ({"design": example("design.toml"), "pilot": b"patient,age\nA,1\n"}, "do not fit"),
    ):
        refused = send(visitor, files, effect="-6")
        assert refused.status_code == 422
        assert cause in words(refused)
        assert "Calculate" in words(refused)


@pytest.mark.long
def test_more_arms_show_every_power(visitor):
    typed = {"arms": "<b>low, high, placebo", "ratio": "1:1:2", "sd": "1", "aim": "all"}
    response = send(visitor, {}, effect="0.4, 0.6", **typed)
    assert "<b>low" not in response.text
    assert "To find both effects" in words(response)
    assert "<b>low against placebo 0.4" in words(response)
    assert "The test that all arms are alike" in words(response)

    chosen = send(visitor, {}, effect="0.4, 0.6", contrasts="every pair", **typed)
    assert "<b>low against high -0.2" in words(chosen).replace("−", "-")

    # A decimal comma is no list.
    assert "with a point for decimals" in words(send(visitor, {}, effect="0,5", **typed))
    assert "a space after each comma" in words(send(visitor, {}, effect="2,3", **typed))
