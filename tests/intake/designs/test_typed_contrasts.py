"""Contrasts as a person types them, and as a request settles them."""

import pytest

from rerand.faults import InputError
from rerand.intake.designs.contrasts import parse_contrasts
from rerand.stats import Design
from rerand.stats.design import AnalysisSpec
from tests.support import data

NAMES = ["diet", "diet and walks", "one against many", "usual care"]
TREND = {"name": "Trend", "weights": {"diet": 0.25, "diet and walks": 0.75, "usual care": -1}}
DESIGN = Design.model_validate(
    data.design(
        arms=[{"name": name} for name in NAMES], analysis={"prespecified": [{"contrasts": [TREND]}]}
    )
)


def settled(*texts, design=DESIGN):
    return design.settle(AnalysisSpec(contrasts=parse_contrasts(texts, design)))


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("Diet  against USUAL care", (1, 0, 0, -1)),
        ("diet and walks against diet", (-1, 1, 0, 0)),
        ("diet against one against many", (1, 0, -1, 0)),
        ("diet and diet and walks against usual care", (0.5, 0.5, 0, -1)),
        ("trend", (0.25, 0.75, 0, -1)),
        ('{"name": "x", "weights": {"usual care": 1, "diet": -1}}', (-1, 0, 0, 1)),
    ],
)
def test_a_text_is_read_whatever_the_arms_are_called(text, weights):
    (contrast,) = DESIGN.contrasts(settled("", text).contrasts)
    assert contrast.weights == weights


@pytest.mark.parametrize(
    "texts", [["diet"], ["diet against diet"], ["diet against none"], ["{"], ["trend"] * 29]
)
def test_what_cannot_be_read_is_refused_by_its_key(texts):
    with pytest.raises(InputError) as refusal:
        parse_contrasts(texts, DESIGN)
    assert [fault.column for fault in refusal.value.faults] == ["contrasts"]


def test_only_the_contrasts_that_the_design_plans_are_prespecified():
    against_control = [f"{name} against usual care" for name in reversed(NAMES[:-1])]
    assert settled(*against_control) == DESIGN.prespecified[0]
    assert settled(*against_control[:2]) not in DESIGN.prespecified
    assert len(settled("every pair").contrasts) == 6

    renamed = AnalysisSpec(contrasts=[TREND | {"name": "Other words"}])
    assert DESIGN.settle(renamed) == settled("trend") == DESIGN.prespecified[-1]


def test_a_main_effect_can_be_asked_for_by_its_factor():
    keys = data.design(factors=[{"name": "aspirin"}, {"name": "statin"}])
    del keys["arms"]
    factorial = Design.model_validate(keys)
    (contrast,) = factorial.contrasts(settled("statin", design=factorial).contrasts)
    assert contrast.weights == (0.5, -0.5, 0.5, -0.5)


def test_a_request_of_two_arms_is_written_as_it_was_before_there_were_contrasts():
    assert "contrasts" not in AnalysisSpec().model_dump()
