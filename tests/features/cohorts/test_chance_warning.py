"""A dry run warns if someone's chance of an arm would be near 0 or 1, and does not say whose."""

import pytest

from tests.support.api import Trial, ok

DESIGN = {
    "arms": [{"name": "drug", "weight": 2}, {"name": "placebo"}],
    "planned_cohorts": [30, 30],
    "covariates": [
        {"name": "age", "type": "continuous"},
        {"name": "twin", "type": "categorical", "levels": ["no", "yes"]},
    ],
    "balance": {"budget": 400, "schedule": "uniform"},
}


def subjects(first, twins):
    return [
        {
            "id": f"P{first + number}",
            "covariates": {"age": 40 + number * 7 % 31, "twin": "yes" if number < twins else "no"},
        }
        for number in range(30)
    ]


def dry_run(trial, cohort):
    return ok(trial.post("/cohorts?dry_run=true", json={"subjects": cohort}))


def test_edition_1_is_warned_of_a_rare_level_and_not_of_a_common_one(plain_site):
    trial = Trial.create(plain_site.user("investigator"), edition=1, **DESIGN)
    preview = dry_run(trial, subjects(1, twins=1))
    warning = preview["chance_warning"]
    assert "1 subject would have a chance of some arm that is near 0 or 1" in warning
    assert preview["warnings"][0] == {"message": warning}
    assert not any(word in warning for word in ("P1", "twin", "drug", "placebo"))

    ok(trial.send_cohort(subjects(1, twins=12)), 201)
    assert "chance_warning" not in dry_run(trial, subjects(31, twins=12))


@pytest.mark.long
def test_edition_2_needs_no_warning(plain_site):
    trial = Trial.create(plain_site.user("investigator"), edition=2, **DESIGN)
    assert dry_run(trial, subjects(1, twins=1))["warnings"] == []
