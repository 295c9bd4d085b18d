"""The keys of blocks, the big stick and minimization, and what is said about such a design."""

import re

import pytest

from rerand.faults import InputError
from rerand.stats import Design, plan, protocol_paragraph
from rerand.stats.design.amending import check_amendment

METHODS = ["blocks", "big-stick", "minimization"]
UNBALANCED = {"cuts": None, "balance": False}


def design(method, ratio=(1, 1), age=(), edition=1, subjects=60, **balance):
    return Design(
        name="keys",
        edition=edition,
        arms=[{"name": name, "weight": weight} for name, weight in zip("ab", ratio, strict=True)],
        planned_cohorts=[subjects // 2] * 2,
        covariates=[
            {"name": "age", "type": "continuous", "cuts": [50, 65]} | dict(age),
            {"name": "site", "type": "categorical", "levels": [*"uvw"]},
        ],
        outcomes=[{"name": "score", "type": "continuous"}],
        balance={"method": method, **balance},
    )


@pytest.mark.parametrize("edition", [1, 2])
def test_the_defaults_are_looked_up_and_not_stored(edition):
    assert design("blocks", edition=edition).block_sizes == (4, 6)
    assert design("blocks", (1, 0.5), edition=edition).block_sizes == (6, 9)
    assert design("big-stick", edition=edition).max_imbalance == 3
    assert design("minimization", edition=edition).q == 0.8
    assert design("pairwise", edition=edition).q == 0.75
    for method in METHODS:
        stored = design(method, edition=edition).as_json()["balance"]
        assert stored.keys().isdisjoint({"block_sizes", "max_imbalance", "q"})


@pytest.mark.parametrize(
    ("method", "keys", "message"),
    [
        ("blocks", {"block_sizes": [4, 5]}, "block_sizes: each must be a multiple of 2"),
        ("blocks", {"ratio": (4, 2), "block_sizes": [4]}, "multiple of 3, to hold 2:1"),
        ("blocks", {"block_sizes": [4, 4]}, "block_sizes: list each size once"),
        ("blocks", {"block_sizes": []}, "at least 1 item"),
        ("blocks", {"block_sizes": [0]}, "greater than or equal to 1"),
        ("blocks", {"block_sizes": [1002]}, "less than or equal to 1000"),
        ("blocks", {"block_sizes": list(range(2, 44, 2))}, "at most 20 items"),
        ("blocks", {"ratio": (0.6667, 0.3333)}, "arms: no block of up to 1,000"),
        ("blocks", {"q": 0.8}, "balance.q: has no meaning"),
        ("blocks", {"age": {"weight": 2}}, "a weight has no meaning"),
        ("big-stick", {"block_sizes": [4]}, "balance.block_sizes: has no meaning"),
        ("big-stick", {"max_imbalance": 0}, "greater than or equal to 1"),
        ("big-stick", {"ratio": (5, 4)}, "a sum of at most 8"),
        ("minimization", {"ratio": (8, 1)}, "a sum of at most 8"),
        ("minimization", {"max_imbalance": 2}, "balance.max_imbalance: has no meaning"),
        ("minimization", {"q": 1.0}, "less than 1"),
        ("minimization", {"age": {"cuts": None}}, "age is continuous, so minimization needs"),
        ("minimization", {"age": UNBALANCED, "strata": ["site"]}, "needs one to balance"),
        ("complete", {"age": {"cuts": [65, 50]}}, "cuts: list them from the lowest"),
        ("complete", {"age": {"cuts": [50, 50]}}, "cuts: list them from the lowest"),
        ("complete", {"age": {"max": 60}}, "cuts: each must lie between min and max"),
        ("complete", {"age": {"cuts": [0], "transform": "log"}}, "must be above 0"),
        ("complete", {"age": {"type": "categorical", "levels": [1, 2]}}, "cuts is for continuous"),
    ],
)
def test_what_cannot_be_done_is_refused(method, keys, message):
    with pytest.raises(ValueError, match=message):
        design(method, **keys)


def test_what_can_be_done_is_taken():
    assert design("blocks", (5, 4), block_sizes=[9, 18]).ratio == (5, 4)
    assert design("minimization", (0.35, 0.05)).ratio == (7, 1)
    assert design("rerandomization").covariates[0].cuts == (50, 65)
    assert design("minimization", age=UNBALANCED).width == 2


def test_no_amendment_changes_the_rule():
    for method, keys in (
        ("blocks", {"block_sizes": [8]}),
        ("big-stick", {"max_imbalance": 2}),
        ("minimization", {"q": 0.9}),
        ("minimization", {"age": {"cuts": [50, 65, 80]}}),
        ("minimization", {"age": {"weight": 2}}),
    ):
        with pytest.raises(InputError, match="cannot be amended"):
            check_amendment(design(method), design(method, **keys))


@pytest.mark.parametrize(
    ("method", "keys", "words"),
    [
        ("blocks", {"block_sizes": [48]}, "permuted blocks, within strata of site"),
        ("big-stick", {"max_imbalance": 48}, "3 equal slots"),
        ("minimization", {"q": 0.648}, "age (cut at 50 and 65)"),
    ],
)
def test_the_protocol_gives_the_rule_but_not_its_concealed_value(method, keys, words):
    planned = design(method, (2, 1), strata=["site"], **keys)
    paragraph = protocol_paragraph(planned)
    assert words in paragraph
    assert not re.search("48|threshold|budget|Mahalanobis|varies", paragraph)
    assert plan(planned).warnings == []


def test_strata_that_are_too_small_get_a_warning():
    (warning,) = plan(design("blocks", subjects=20, strata=["site"])).warnings
    assert warning.startswith("With 3 strata for 20 subjects")
