"""Designs and synthetic subjects for tests, and the public data kept outside the project."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rerand.stats import Design

ROOT = Path(__file__).parents[2]
UCEC_CONTINUOUS = ["age", "height_cm", "weight_kg", "pelvic_nodes"]


def public_file(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"The public data file {name} is not beside the project")
    return path


def ucec():
    return pd.read_csv(public_file("ucec.csv"))


def ucec_design(sizes, **balance):
    binary = ucec().columns[5:13]
    return {
        "name": "ucec",
        "id_column": "patient",
        "arms": [{"name": "drug", "weight": 1}, {"name": "placebo", "weight": 1}],
        "planned_cohorts": sizes,
        "covariates": [{"name": name, "type": "continuous"} for name in UCEC_CONTINUOUS]
        + [{"name": name, "type": "categorical", "levels": ["no", "yes"]} for name in binary],
        "outcomes": [{"name": "died", "type": "binary"}],
        "balance": balance,
    }


def indomethacin_at_two_to_one(edition):
    """A design, and the trial's first 300 subjects as its cohorts. Some of the levels are rare."""
    table = pd.read_csv(public_file("indo_rct.csv"))
    covariates = [{"name": name, "type": "continuous"} for name in ("age", "risk")]
    for name in ("gender", "sod", "pep", "precut", "pneudil", "amp", "brush"):
        levels = sorted(table[name].unique())
        covariates.append({"name": name, "type": "categorical", "levels": levels})
    design = Design(
        name="indomethacin",
        edition=edition,
        arms=[{"name": "drug", "weight": 2}, {"name": "placebo"}],
        planned_cohorts=[60] * 5,
        covariates=covariates,
        balance={"budget": 500, "schedule": "uniform"},
    )
    return design, [table[first : first + 60] for first in range(0, 300, 60)]


def numeric_design(sizes, width, weights=(1, 1), missing="refuse", **balance):
    return Design.model_validate(
        {
            "name": "test",
            "arms": [{"name": n, "weight": w} for n, w in zip("abcdefgh", weights, strict=False)],
            "planned_cohorts": list(sizes),
            "covariates": [
                {"name": f"x{j}", "type": "continuous", "missing": missing} for j in range(width)
            ],
            "balance": balance,
        }
    )


def split(matrix, sizes):
    return np.split(matrix, np.cumsum(sizes)[:-1])


def as_cohorts(matrix, sizes):
    return [{f"x{j}": column for j, column in enumerate(part.T)} for part in split(matrix, sizes)]


def seed(number):
    return number.to_bytes(32, "big")


def design(**changes):
    return {
        "name": "study",
        "id_column": "patient",
        "arms": [{"name": "drug"}, {"name": "placebo"}],
        "planned_cohorts": [12, 12],
        "covariates": [
            {"name": "age", "type": "continuous", "min": 18, "max": 110},
            {"name": "weight", "type": "continuous", "transform": "log", "missing": "mean"},
            {"name": "sex", "type": "categorical", "levels": ["female", "male"]},
        ],
        "outcomes": [{"name": "score", "type": "continuous"}, {"name": "cured", "type": "binary"}],
        "balance": {"budget": 100},
        "analysis": {"replicates": 199},
    } | changes


def subjects(first, count):
    """Synthetic subjects P<first> onwards. An id always has the same covariates."""
    made = []
    for number in range(first, first + count):
        random = np.random.default_rng(number)
        covariates = {
            "age": round(random.uniform(20, 90), 3),
            "weight": None if number % 11 == 0 else round(random.uniform(50, 120), 3),
            "sex": str(random.choice(["female", "male"])),
        }
        made.append({"id": f"P{number}", "covariates": covariates})
    return made


def outcomes(first, count):
    return [
        {"id": s["id"], "outcomes": {"score": s["covariates"]["age"] / 7, "cured": place % 2}}
        for place, s in enumerate(subjects(first, count))
    ]


def by_column(subjects):
    return {name: [s["covariates"][name] for s in subjects] for name in ("age", "weight", "sex")}
