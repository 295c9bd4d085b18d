"""An edition chooses a design's defaults, and edition 1 is stored as if there were no editions."""

from dataclasses import replace

import pytest

from rerand.faults import InputError, validated
from rerand.stats import Design, simulate
from rerand.stats.design import Balance, editions
from rerand.stats.design.amending import check_amendment
from tests.support import data, designs

SEED = bytes(range(32))


def design_of(**changes):
    return Design.model_validate(data.design(**changes))


def pairwise_arms(edition):
    sizes = [12, 12]
    design = Design.model_validate(
        designs.mapping("pairwise", sizes) | {"edition": edition, "balance": {"method": "pairwise"}}
    )
    return simulate(design, designs.cohorts(sizes), runs=20, seed=SEED).assignments.tolist()


@pytest.fixture
def edition_3(monkeypatch):
    """An edition whose defaults differ from those of edition 1."""
    defaults = replace(
        editions.EDITION_1,
        method="best-of",
        distance="per-cohort",
        budget=50,
        schedule="uniform",
        min_allocations=7,
        replicates=99,
        level=0.9,
        statistic_at_equal_arms="difference",
    )
    monkeypatch.setitem(editions.EDITIONS, 3, defaults)


def test_edition_1_is_stored_without_the_key():
    assert design_of().edition == 1
    assert "edition" not in design_of().as_json()
    assert design_of(edition=1).model_dump_json() == design_of().model_dump_json()


def test_edition_2_is_stored_with_its_own_defaults():
    stored = design_of(edition=2).as_json()
    expected = design_of().as_json() | {"edition": 2}
    expected["balance"]["min_allocations"] = editions.EDITIONS[2].min_allocations
    assert stored == expected
    assert Design.model_validate(stored).edition == 2
    assert pairwise_arms(2) == pairwise_arms(1)


@pytest.mark.parametrize(
    ("edition", "message"),
    [
        (3, "edition: Must be one of: 1, 2. Edition 3 needs a newer version of rerand"),
        (0, "edition: Must be one of: 1, 2"),
        ("2", "edition: "),
        (True, "edition: "),
        ([2], "edition: "),
    ],
)
def test_an_unknown_edition_is_refused(edition, message):
    with pytest.raises(InputError) as caught:
        validated(Design, data.design(edition=edition), "Not valid")
    assert message in str(caught.value)


@pytest.mark.parametrize(("before", "after"), [(1, 2), (2, 1)])
def test_an_amendment_cannot_change_the_edition(before, after):
    with pytest.raises(InputError, match="keeps the edition"):
        check_amendment(design_of(edition=before), design_of(edition=after))


@pytest.mark.usefixtures("edition_3")
@pytest.mark.parametrize("balance", [{"budget": 60}, Balance(budget=60)])
def test_a_design_takes_what_it_leaves_out_from_its_edition(balance):
    design = design_of(edition=3, balance=balance, analysis={})
    assert design.balance == Balance(
        method="best-of", distance="per-cohort", budget=60, schedule="uniform", min_allocations=7
    )
    assert design.analysis.replicates == 99
    assert design.prespecified[0].level == 0.9
    assert design.prespecified[0].statistic == "difference"

    assert design_of(balance=balance).balance.min_allocations == 1000
    assert design_of().prespecified[0].statistic == "studentized"


def test_the_pairwise_coin_is_the_editions(monkeypatch):
    monkeypatch.setitem(editions.EDITIONS, 3, replace(editions.EDITION_1, q=0.99))
    assert pairwise_arms(3) != pairwise_arms(1)


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("least", [1000, 77, editions.EDITIONS[2].min_allocations])
def test_a_brief_design_keeps_just_what_its_edition_would_not_fill_in(edition, least):
    design = design_of(edition=edition, balance={"min_allocations": least})
    brief = design.as_brief_json()
    assert Design.model_validate(brief) == design
    is_default = least == editions.EDITIONS[edition].min_allocations
    assert brief.get("balance") == (None if is_default else {"min_allocations": least})
