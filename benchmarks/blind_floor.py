"""Whether a blinded trial's floor holds, and what it costs in balance.

The gain is how many points better than under complete randomization the best guess at a
cohort-mate's arm is, given one known arm and everyone's covariates. The guesses are scored on the
runs that they were learnt from, which can only overstate it. Real covariates come from the public
files in ../shared/data.
"""

import csv
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.allocations import in_cohorts, measure
from rerand.stats import Design, simulate

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
RUNS = 1000
UCEC = "age height_cm weight_kg pelvic_nodes postmenopausal white other_malignancy endometrioid"
ACTG = "age wtkg karnof cd40 cd80 preanti gender race symptom homo drugs hemo"

SIZES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 30)
FEWER_SIZES = (4, 6, 8, 12, 20)
# The guard is off, and every cohort is offered more draws than its floor allows.
DRAWING = {"schedule": "uniform", "budget": 20_000, "min_allocations": 1}
BEST = DRAWING | {"method": "best-of"}
"""Of all the rules that make as many draws, this is the strictest."""
SWAPPING = {"method": "pair-switching"}


@dataclass(frozen=True)
class Case:
    balance: dict
    sizes: tuple = FEWER_SIZES
    kind: str = "normal"
    widths: tuple = ()
    earlier: Callable = lambda size: []
    """The cohorts before one of this size."""
    options: dict = field(default_factory=dict)


CASES = {
    "A first cohort, `rerandomization`": Case(DRAWING, SIZES),
    "A first cohort, `best-of`": Case(BEST, SIZES),
    "Skewed covariates": Case(BEST, kind="skewed"),
    "Binary covariates": Case(BEST, kind="binary"),
    "Rare binary covariates": Case(BEST, kind="rare"),
    "Real: TCGA-UCEC": Case(BEST, kind="ucec", widths=(2, 4, 8)),
    "Real: ACTG 175": Case(BEST, kind="actg", widths=(3, 6, 12)),
    "A cohort of 40 to 100": Case(BEST, (40, 60, 100), widths=(10, 38, 58, 98)),
    "After an equal cohort": Case(BEST, earlier=lambda size: [size]),
    "After a balanced cohort of 30": Case(
        BEST, (5, 7, 10, 12), widths=(1, 2, 3, 5, 8), earlier=lambda size: [30]
    ),
    "After 1,000 unbalanced subjects": Case(
        BEST | {"schedule": [1, 20_000]}, (12, 20, 30, 40), "binary", (1, 2), lambda size: [1000]
    ),
    "2 strata": Case(BEST, options={"sites": 2}),
    "5 strata": Case(BEST, options={"sites": 5}),
    "At 2:1": Case(BEST, SIZES[:-1], options={"weights": (2, 1)}),
    "At 3:2": Case(BEST, SIZES[:-1], options={"weights": (3, 2)}),
    "At 7:3, which has no slots": Case(BEST, SIZES[:-1], options={"weights": (7, 3)}),
    "Three arms": Case(BEST, SIZES[:-1], options={"weights": (1, 1, 1)}),
    "Four arms": Case(BEST, SIZES[:-1], options={"weights": (1, 1, 1, 1)}),
    "Eight arms": Case(BEST, options={"weights": (1,) * 8}),
    "At 5:3:2": Case(BEST, options={"weights": (5, 3, 2)}),
    "Three arms, after an equal cohort": Case(
        BEST, earlier=lambda size: [size], options={"weights": (1, 1, 1)}
    ),
    "Three arms in 2 strata": Case(BEST, options={"weights": (1, 1, 1), "sites": 2}),
    "`euclidean`, correlated covariates": Case(BEST | {"distance": "euclidean"}, kind="correlated"),
    "`euclidean` with `intersection`": Case(
        DRAWING | {"distance": "euclidean", "rule": "intersection"}, widths=(3, 10)
    ),
    "Tiers": Case(BEST | {"tier_weights": [9, 1]}),
    "`per-cohort`, after an equal cohort": Case(
        BEST | {"distance": "per-cohort"}, earlier=lambda size: [size]
    ),
    "`per-stratum`": Case(BEST | {"distance": "per-stratum"}, options={"sites": 2}),
    "`matched-pairs`, rerandomized": Case(
        DRAWING | {"method": "matched-pairs", "rerandomize": True},
        (8, 12, 16, 20, 30),
        widths=(1, 3, 4, 5, 7, 12),
    ),
    "`pair-switching`": Case(SWAPPING, (12, 20, 30, 60), widths=(1, 9, 19, 49)),
    "`pair-switching`, after 200 unbalanced subjects": Case(
        SWAPPING, (12, 20, 40), "binary", (1, 2), lambda size: [10] * 20
    ),
}
COSTS = (
    (20, 2, 12),
    (20, 3, 12),
    (20, 6, 5),
    (20, 6, 12),
    (10, 4, 12),
    (10, 12, 5),
    (10, 12, 12),
    (40, 3, 12),
    (4, 10, 5),
)
"""The size and the number of the cohorts, and the number of covariates."""


@cache
def read(name, columns, delimiter):
    with (DATA / name).open() as file:
        rows = list(csv.DictReader(file, delimiter=delimiter))
    numbers = {"no": 0, "yes": 1}
    return np.array([[float(numbers.get(row[c], row[c])) for c in columns.split()] for row in rows])


def covariates_of(kind, subjects, width, random):
    if kind in ("ucec", "actg"):
        real = read("ucec.csv", UCEC, ",") if kind == "ucec" else read("ACTG175.txt", ACTG, " ")
        return random.choice(real, subjects, replace=False)[:, :width]
    normal = random.normal(size=(subjects, width))
    common = random.normal(size=(subjects, 1))
    by_kind = {
        "normal": normal,
        "skewed": np.exp(normal),
        "correlated": 0.45 * normal + 0.9 * common,
        "binary": 1.0 * (normal > 0),
        "rare": 1.0 * (normal > 1.2),
    }
    return by_kind[kind]


def design_of(sizes, width, balance, *, blinded=True, weights=(1, 1), sites=0):
    covariates = [{"name": f"x{j}", "type": "continuous"} for j in range(width)]
    if "tier_weights" in balance:
        covariates = [each | {"tier": min(2, j + 1)} for j, each in enumerate(covariates)]
    if sites:
        levels = [str(site) for site in range(sites)]
        covariates.append({"name": "site", "type": "categorical", "levels": levels})
        balance = balance | {"strata": ["site"]}
    return Design.model_validate(
        {
            "name": "floor",
            "edition": 2,
            "blinded": blinded,
            "arms": [{"name": f"arm{j}", "weight": weight} for j, weight in enumerate(weights)],
            "planned_cohorts": sizes,
            "covariates": covariates,
            "balance": balance,
        }
    )


def runs_of(design, kind, data_set, runs=RUNS):
    random = np.random.default_rng(data_set)
    x = covariates_of(kind, sum(design.planned_cohorts), design.width, random)
    cohorts = in_cohorts(design, x, random)
    return simulate(design, cohorts, runs=runs, seed=bytes([data_set] * 32))


def guessed(arms):
    """In %, over all ordered pairs of the cohort."""
    in_arm = [np.equal(arms, arm).astype(float) for arm in range(arms.max() + 1)]
    right = sum(np.max([known.T @ other for other in in_arm], axis=0) for known in in_arm)
    others = ~np.eye(arms.shape[1], dtype=bool)
    return 100 * right[others].mean() / len(arms)


def gain(design, kind, data_sets):
    """For the last planned cohort, averaged over the data sets."""
    sizes = design.planned_cohorts
    sites = design.most_strata if design.balance.strata else 0
    complete = design_of(
        sizes, design.width, {"method": "complete"}, weights=design.ratio, sites=sites
    )
    last = slice(-sizes[-1], None)
    gains = []
    for data_set in range(data_sets):
        own = runs_of(design, kind, data_set).arms[:, last]
        fair = runs_of(complete, kind, data_set, 4 * RUNS).arms[:, last]
        gains.append(guessed(own) - guessed(fair))
    return float(np.mean(gains))


def widths_for(size, earlier):
    """Few covariates, many, and as many as leave only one or two directions free."""
    free = size - 2
    widths = {1, 3, size // 2 - 1, size // 2, free - 2, free, free + 5}
    if 0 < earlier <= size:
        widths.add(earlier + free)
    return sorted(width for width in widths if width > 0)


def largest_gain(case):
    """With the size and the number of covariates that give it, and the number of cells tried."""
    gains = []
    for size in case.sizes:
        sizes = [*case.earlier(size), size]
        for width in case.widths or widths_for(size, sum(sizes[:-1])):
            try:
                design = design_of(sizes, width, case.balance, **case.options)
            except ValueError:
                continue  # The design is refused.
            data_sets = 4 if size <= 12 else 2
            gains.append((gain(design, case.kind, data_sets), size, width))
    return *max(gains), len(gains)


def print_gains():
    print("| Case | Cells | Largest gain | At subjects, covariates |\n|---|--:|--:|---|")
    for name, case in CASES.items():
        largest, size, width, cells = largest_gain(case)
        print(f"| {name} | {cells} | {largest:.1f} | {size}, {width} |", flush=True)


def print_costs():
    print("| Trial | Covariates | M | Power, % | Fallbacks, % |\n|---|--:|--:|--:|--:|")
    for size, cohorts, width in COSTS:
        sizes = [size] * cohorts
        designs = [design_of(sizes, width, {}, blinded=blinded) for blinded in (False, True)]
        results = [measure(sum(sizes), width, design) for design in designs]
        distances = " / ".join(f"{result.distance:.2g}" for result in results)
        powers = " / ".join(f"{result.power.mean():.1f}" for result in results)
        fallbacks = " / ".join(
            f"{100 * runs_of(design, 'normal', 0, 200).fallbacks.mean():.0f}" for design in designs
        )
        print(
            f"| {cohorts} cohorts of {size} | {width} | {distances} | {powers} | {fallbacks} |",
            flush=True,
        )


if __name__ == "__main__":
    threadpool_limits(1)
    print_gains()
    print_costs()
