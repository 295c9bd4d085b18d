"""The trials in docs/vectors.json. `python -m tests.support.vectors` adds any that it lacks."""

import json

import numpy as np

from rerand.stats import Design, rules
from rerand.stats.allocation import plain
from rerand.stats.allocation.algorithms import ALGORITHMS
from rerand.stats.allocation.coding import CodedCohort, code_columns
from rerand.stats.allocation.streams import random_words
from rerand.stats.arms import as_assignment
from tests.support import designs
from tests.support.data import ROOT

PATH = ROOT / "docs" / "vectors.json"
SEED = bytes(range(32))


def coded(trial):
    design = trial["design"]
    cohorts = []
    for number, cohort in enumerate(trial["cohorts"], 1):
        design = trial.get("amendments", {}).get(str(number), design)
        parsed = Design.model_validate(design)
        cohorts.append(CodedCohort(parsed, code_columns(parsed, cohort, number)))
    return cohorts


def results(trial, run):
    """Each cohort's `balance` and `assignment` in this run, by the plain implementation."""
    cohorts = []
    for allocation in plain.replay(ALGORITHMS[1], coded(trial), SEED, run):
        design = allocation.stage.design
        result = allocation.balance() | {"assignment": digits(design, allocation.arms)}
        if design.merges_slots:
            result["slots"] = "".join(map(str, allocation.slots))
        cohorts.append(result)
    return cohorts


def digits(design, arms):
    """As the record writes arms: of two, the first is 1, and of more, each is its index."""
    if len(design.arms) == 2:
        arms = as_assignment(arms)
    return "".join(map(str, arms))


def _trial(name, kind, sizes, planned=None, balance=(), **options):
    design = designs.mapping(kind, planned or sizes, **options) | {"name": name}
    design["balance"] |= dict(balance)
    names = [covariate["name"] for covariate in design["covariates"]]
    cohorts = [
        {n: (made[n] if n == "site" else made[n].round(2)).tolist() for n in names}
        for made in designs.cohorts(sizes, len(name))
    ]
    return {"design": design, "cohorts": cohorts}


def _trials():
    for kind in designs.KINDS:
        yield _trial(kind, kind, [15, 1, 12], budget=60)
    yield _trial("singles", "pooled", [1] * 14, weights=(3, 2), budget=28)
    yield _trial("two-to-one", "strata", [17, 5, 3, 9], [17, 9], weights=(2, 1), budget=30)
    yield _trial("lopsided", "pooled", [20, 70], weights=(1, 100), budget=40)
    yield _trial("guarded", "pooled", [8, 10], budget=5000)
    yield _trial("listed", "pooled", [12, 6], [12, 14], {"schedule": [3, 40]})
    yield _trial("uniform", "euclidean", [9, 11, 10], None, {"schedule": "uniform"}, budget=50)

    large = _trial("large", "pooled", [70, 130, 260], budget=90)
    large["design"]["covariates"][1:] = []
    yield large | {"cohorts": [{"x0": cohort["x0"]} for cohort in large["cohorts"]]}

    awkward = _trial("awkward", "pooled", [5, 14, 13], missing="mean", budget=40)
    first, _, _, last = awkward["design"]["covariates"]
    first["transform"] = "log"
    last |= {"type": "categorical", "levels": ["low", "mid", "high"]}
    for cohort in awkward["cohorts"]:
        cohort["x0"] = [None if x > 1 else round(np.exp(x), 2) for x in cohort["x0"]]
        cohort["x2"] = [3 * x for x in cohort["x1"]]
        cohort["x3"] = [
            None if x > 1.2 else last["levels"][int(x > -0.5) + int(x > 0.5)] for x in cohort["x3"]
        ]
    yield awkward

    for name, kind in (
        ("ties", "pooled"),
        ("tied-pairs", "pairs"),
        ("tied-swaps", "pair-switching"),
    ):
        ties = _trial(name, kind, [14, 9], budget=30)
        ties["design"]["covariates"] = [{"name": "x0", "type": "categorical", "levels": ["0", "1"]}]
        yield ties | {"cohorts": [{"x0": [*"10000010000100"]}, {"x0": [*"010000100"]}]}

    tiny = _trial("tiny", "pooled", [6, 4], budget=30)
    for covariate, transform in zip(tiny["design"]["covariates"], ("sqrt", "log1p"), strict=False):
        covariate["transform"] = transform
        for cohort in tiny["cohorts"]:
            cohort[covariate["name"]] = [abs(x) for x in cohort[covariate["name"]]]
    yield tiny

    unbalanced = _trial("unbalanced", "strata", [14, 1, 13], missing="mean", budget=60)
    for covariate in unbalanced["design"]["covariates"][0:3:2]:
        covariate["balance"] = False
    unbalanced["cohorts"][0]["x0"][3] = None
    yield unbalanced

    yield _trial("one-in-two", "euclidean", [20, 8, 8], None, {"schedule": [1, 2, 2]})

    for name, kind in (
        ("amended", "pooled"),
        ("amended-strata", "strata"),
        ("amended-per-cohort", "per-cohort"),
    ):
        trial = _trial(name, "strata", [12, 11, 14, 10], [12, 12, 12], budget=90)
        after = trial["design"] | {
            "balance": designs.KINDS[kind] | {"budget": 150},
            "planned_cohorts": [12] * 4,
        }
        trial["design"]["balance"] = after["balance"] | {"budget": 90}
        trial["amendments"] = {"3": json.loads(json.dumps(after))}
        trial["design"]["covariates"][-1]["levels"] = ["a", "b"]
        for cohort in trial["cohorts"][:2]:
            cohort["site"] = [site.replace("c", "a") for site in cohort["site"]]
        trial["cohorts"][2]["site"][:3] = "ccc"
        yield trial

    yield from _trials_in_turn()


def _trials_in_turn():
    sizes = [9, 1, 1, 1, 14, 1, 10]
    yield _trial("blocks-three-to-two", "blocks-in-strata", sizes, weights=(1.5, 1))
    yield _trial("small-blocks", "blocks-in-strata", sizes, None, {"block_sizes": [6, 2, 4]})
    yield _trial("big-stick-two-to-one", "big-stick", sizes, weights=(2, 1))
    default_bound = _trial("big-stick-by-default", "big-stick", [40, 1, 20])
    default_bound["design"]["balance"] = {"method": "big-stick"}
    yield default_bound
    yield _trial("minimization-three-to-one", "minimization-in-strata", sizes, weights=(1, 3))

    # Values that are missing or exactly at a cut, and a level that an amendment adds.
    awkward = _trial("minimization-awkward", "minimization", sizes, missing="mean")
    first, _, _, last = awkward["design"]["covariates"]
    first |= {"transform": "log", "cuts": [3, 5], "weight": 0.3}
    last |= {"type": "categorical", "levels": ["low", "high", "top"]}
    del last["cuts"]
    awkward["amendments"] = {"5": json.loads(json.dumps(awkward["design"]))}
    last["levels"].pop()
    for number, cohort in enumerate(awkward["cohorts"], 1):
        cohort["x0"] = [None if x > 1 else max(1, round(4 + 2 * x)) for x in cohort["x0"]]
        high = "high" if number < 5 or number % 2 == 0 else "top"
        cohort["x3"] = [None if x > 1 else ["low", high][x > 0] for x in cohort["x3"]]
    yield awkward

    yield from _of_edition_2()
    yield from _of_many_slots()


def _of_edition_2():
    """Its guard for small trials, and its floor for blinded ones."""
    yield _trial("small-trial", "pooled", [10, 12], budget=5000, edition=2)
    yield _trial("small-trial-in-fours", "pooled", [4] * 5, budget=100, edition=2)
    yield _trial(
        "small-trial-as-written",
        "pooled",
        [10, 12],
        None,
        {"min_allocations": 5000},
        budget=5000,
        edition=2,
    )

    blinded = {"edition": 2, "blinded": True}
    sizes = [8, 4, 1, 12, 3, 17]
    for kind in ("pooled", "best-of", "per-stratum", "pairs-rerandomized"):
        yield _trial(
            f"blinded-{kind}", kind, sizes, None, {"schedule": "uniform"}, budget=1500, **blinded
        )
    yield _trial("blinded-and-small", "pooled", [8, 10], budget=5000, **blinded)
    yield _trial(
        "blinded-two-to-one", "pooled", [3, 9, 15], [20, 20], weights=(2, 1), budget=300, **blinded
    )
    yield _trial("blinded-swaps", "pair-switching", [14, 15, 32], [30] * 3, **blinded)


def _of_many_slots():
    """More than two arms, merged slots, and arms that close."""
    sizes = [16, 1, 14]
    for kind in designs.KINDS:
        if kind not in designs.TWO_ARMS_ONLY:
            yield _trial(f"three-arms-{kind}", kind, sizes, weights=(1, 1, 1), budget=60)
    yield _trial("eight-arms", "pooled", [21, 3, 16], weights=(1,) * 8, budget=90, edition=2)
    yield _trial("three-arms-singly", "pooled", [1] * 14, weights=(5, 3, 2), budget=28)
    yield _trial("three-arms-lopsided", "strata", [19, 70], weights=(1, 100, 2.5), budget=40)
    yield _trial("three-arms-small", "pooled", [6, 9], weights=(1, 1, 1), budget=5000, edition=2)
    yield _trial("slots", "pooled", [13, 1, 1, 12], weights=(2, 1), budget=60, edition=2)
    yield _trial("slots-in-strata", "tiers-from-r2", sizes, weights=(1, 2, 2), budget=60, edition=2)
    yield _trial(
        "blinded-four-arms",
        "pooled",
        [8, 3, 1, 12],
        None,
        {"schedule": "uniform"},
        weights=(1,) * 4,
        budget=1500,
        edition=2,
        blinded=True,
    )

    # In these two, a subject's remainder changes the real run's assignment.
    yield _trial("remainder", "complete", [27], weights=(1,) * 8)
    in_strata = _trial("remainder-in-strata", "stratified-complete", [73], weights=(1,) * 8)
    in_strata["cohorts"][0]["site"] = [*"ab" * 37][:73]
    yield in_strata

    large = _trial("three-arms-large", "pooled", [300, 90], weights=(1, 1, 1), budget=200)
    large["design"]["covariates"][1:] = []
    yield large | {"cohorts": [{"x0": cohort["x0"]} for cohort in large["cohorts"]]}

    for kind, edition in (
        ("pooled", 2),
        ("intersection", 1),
        ("strata", 1),
        ("bounds", 2),
        ("blocks-in-strata", 2),
        ("big-stick", 2),
        ("minimization", 2),
    ):
        options = {"weights": (1, 2, 1, 1), "budget": 100, "edition": edition}
        trial = _trial(f"closing-{kind}", kind, [13, 11, 1, 12], **options)
        trial["amendments"] = {
            "2": designs.with_closed(trial["design"], 2),
            "4": designs.with_closed(trial["design"], 2, 1),
        }
        yield trial


def main():
    """Never rewrites a vector: once published, each must hold for good."""
    (key,) = rules.keys(SEED, range(1), 1)
    stream = random_words(key, range(2))
    words = np.array([next(stream) for _ in range(3)]).T
    head = {"seed": SEED.hex(), "key": [f"{word:016x}" for word in key]}
    head["words"] = [[f"{word:016x}" for word in draw] for draw in words]
    later = rules.keys(SEED, range(1000), 2)
    head["later_keys"] = {run: [f"{word:016x}" for word in later[run]] for run in (255, 256, 999)}
    trials = json.loads(PATH.read_text())["trials"] if PATH.exists() else []
    for trial in _trials():
        if trial["design"]["name"] not in {old["design"]["name"] for old in trials}:
            trials.append(trial | {"runs": [results(trial, run) for run in (0, 1)]})
    lines = ",\n".join(json.dumps(trial, separators=(",", ":")) for trial in trials)
    PATH.write_text(f'{json.dumps(head)[:-1]},\n"trials": [\n{lines}\n]}}\n')


if __name__ == "__main__":
    main()
