"""One design of every kind, on the same synthetic columns."""

import numpy as np

from rerand.stats import Design
from rerand.stats.allocation.coding import CodedCohort, code_columns

SITES = ["a", "b", "c"]
TIERED = {"tier": [1, 1, 2, 2]}
CUT = {"cuts": [[-0.5, 0.5], [0], [0], [-1, 0, 1]]}

KINDS = {
    "pooled": {},
    "strata": {"strata": ["site"]},
    "per-stratum": {"strata": ["site"], "distance": "per-stratum", "stratum_weights": {"a": 2}},
    "tiers": {"tier_weights": [4, 1]} | TIERED,
    "tiers-from-r2": {"tier_r2": [0.4, 0.1], "strata": ["site"]} | TIERED,
    "intersection": {"rule": "intersection", "tier_weights": [2, 1]} | TIERED,
    "euclidean": {"distance": "euclidean", "weight": [3, 1, 1, 1]},
    "bounds": {"distance": "euclidean", "rule": "intersection"},
    "per-cohort": {"distance": "per-cohort"},
    "best-of": {"method": "best-of"},
    "complete": {"method": "complete"},
    "stratified-complete": {"method": "complete", "strata": ["site"]},
    "pairs": {"method": "matched-pairs"},
    "pairs-rerandomized": {"method": "matched-pairs", "rerandomize": True},
    "pairs-in-strata": {"method": "matched-pairs", "strata": ["site"]},
    "pair-switching": {"method": "pair-switching"},
    "switching-in-strata": {"method": "pair-switching", "strata": ["site"]},
    "pairwise": {"method": "pairwise", "q": 0.8},
    "blocks": {"method": "blocks", "block_sizes": [6, 12]},
    "blocks-in-strata": {"method": "blocks", "strata": ["site"]},
    "big-stick": {"method": "big-stick", "max_imbalance": 2, "strata": ["site"]},
    "minimization": {"method": "minimization", "q": 0.9, "weight": [3, 0.1, 0.2, 0.3]} | CUT,
    "minimization-in-strata": {"method": "minimization", "strata": ["site"]} | CUT,
}
EQUAL_ARMS_ONLY = {"pairs", "pairs-rerandomized", "pairs-in-strata", "pairwise"}
TWO_ARMS_ONLY = EQUAL_ARMS_ONLY | {"pair-switching", "switching-in-strata"}


def arms(weights):
    treatments = ["drug", *(f"drug {number}" for number in range(2, len(weights)))]
    names = [*treatments, "placebo"]
    return [{"name": name, "weight": weight} for name, weight in zip(names, weights, strict=True)]


def with_closed(mapping, *indices):
    """The design as an amendment that closes these arms would leave it."""
    closure = {"closed": True, "closed_on_outcomes": False}
    arms = [arm | closure if index in indices else arm for index, arm in enumerate(mapping["arms"])]
    return mapping | {"arms": arms}


def mapping(kind, sizes, *, weights=(1, 1), missing="refuse", budget=200, **changes):
    balance = dict(KINDS[kind])
    covariates = [{"name": f"x{j}", "type": "continuous", "missing": missing} for j in range(4)]
    for key in ("tier", "weight", "cuts"):
        for covariate, value in zip(covariates, balance.pop(key, ()), strict=False):
            covariate[key] = value
    if "strata" in balance:
        covariates.append({"name": "site", "type": "categorical", "levels": SITES})
    return {
        "name": kind,
        "arms": arms(weights),
        "planned_cohorts": list(sizes),
        "covariates": covariates,
        "outcomes": [{"name": "score", "type": "continuous"}],
        "balance": balance | {"budget": budget},
        "analysis": {"replicates": 99},
    } | changes


def design(kind, sizes, **options):
    return Design.model_validate(mapping(kind, sizes, **options))


def cohorts(sizes, number=0, correlation=0.4):
    random, made = np.random.default_rng(number), []
    for size in sizes:
        x = random.normal(size=(4, size)) * np.sqrt(1 - correlation)
        x += random.normal(size=size) * np.sqrt(correlation)
        made.append({f"x{j}": column for j, column in enumerate(x)})
        made[-1]["site"] = random.choice(SITES, size, p=[0.55, 0.35, 0.1])
    return made


def column(made, name):
    return np.concatenate([cohort[name] for cohort in made])


def coded(design, made):
    return [
        CodedCohort(design, code_columns(design, cohort, k)) for k, cohort in enumerate(made, 1)
    ]


def as_subjects(design, cohort, first):
    """For the API."""
    names = [covariate["name"] for covariate in design["covariates"]]
    rows = zip(*(cohort[name].tolist() for name in names), strict=True)
    return [
        {"id": f"P{n}", "covariates": dict(zip(names, row, strict=True))}
        for n, row in enumerate(rows, first)
    ]
