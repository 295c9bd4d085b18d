"""The formula's power against the real test's, on simulated trials with synthetic covariates.

Each effect is the one that the formula finds 80% of the time. The script fails if a design of
any group but `limits`, which goes past what is promised, is more than 3 points off.
"""

import argparse
import sys
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from rerand.stats import Design, detectable_effect, forecast

POWER, TOLERANCE = 0.8, 0.03


def case(sizes, width, r2, note="", *, skewed=False, design=None, **outcome):
    return sizes, width, note, skewed, design or {}, {"r2": r2} | (outcome or {"sd": 1})


def ratio(first, second, **more):
    """With few replicates, since the adjusted statistic is slow. The formula allows for them."""
    arms = [{"name": "a", "weight": first}, {"name": "b", "weight": second}]
    return {"arms": arms, "analysis": {"replicates": 199}} | more


def margin(kind, alternative, size, **columns):
    outcome = {"name": "y", "type": kind, "alternative": alternative, "margin": size} | columns
    return ratio(1, 1, outcomes=[outcome]) | {"analysis": {"replicates": 199, "level": 0.975}}


BINARY_MARGIN = margin("binary", "less", 0.1)
HAZARD_MARGIN = margin("time-to-event", "less", 1.5, time="days", event="died")
STRATA = {"balance": {"strata": ["site"]}}
GROUPS = {
    "grid": [
        case(*cell)
        for cell in product(([120], [30] * 4, [30, 60, 30], [30] * 8), (2, 6, 12), (0.3, 0.7))
    ],
    "others": [
        case([30] * 4, 12, 0.5, "binary, risk 0.3", risk=0.3),
        case([30] * 4, 6, 0.5, "time to event, 70% events", event_rate=0.7),
        case([30] * 4, 6, 0.7, "20% dropout", sd=1, dropout=0.2),
        case([30] * 4, 6, 0.5, "SDs 2 and 1", sd=(2, 1)),
        case([30] * 4, 6, 0.7, "best-of", design={"balance": {"method": "best-of"}}),
        case([30] * 4, 6, 0.4, "3 strata, with 0.2", design=STRATA, sd=1, strata_r2=0.2),
        case([30] * 4, 6, 0.4, "clusters", design={"clusters": {}}, sd=1, cluster_size=20, icc=0.1),
        case([30] * 4, 6, 0.5, "log-normal covariates", skewed=True),
        case([30] * 4, 12, 0.9),
    ],
    "unequal": [
        case([30] * 4, 6, 0.5, "2:1, adjusted", design=ratio(2, 1)),
        case([32] * 4, 12, 0.7, "3:1, adjusted", design=ratio(3, 1)),
        case([30] * 4, 4, 0.3, "2:1, adjusted, risk 0.3", design=ratio(2, 1), risk=0.3),
        case([30] * 4, 6, 0.3, "2:1, 70% events", design=ratio(2, 1), event_rate=0.7),
        case([30] * 4, 6, 0.3, "1:2, 70% events", design=ratio(1, 2), event_rate=0.7),
    ],
    "margins": [
        case([50] * 4, 4, 0.1, "risk 0.1, margin 0.1", design=BINARY_MARGIN, risk=0.1),
        case([50] * 4, 4, 0.3, "60% events, margin 1.5", design=HAZARD_MARGIN, event_rate=0.6),
    ],
    "limits": [
        case([20] * 3, 6, 0.7),
        case([20] * 2, 12, 0.7),
        case([20], 6, 0.7),
        case([10] * 12, 12, 0.7),
        case([2] * 60, 12, 0.7),
        case([30] * 4, 40, 0.7),
        case([30] * 4, 12, 0.98),
        case([30] * 4, 12, 0.9, "log-normal covariates", skewed=True),
        case([30] * 4, 6, 0.2, "binary, risk 0.05", risk=0.05),
        case([30] * 4, 6, 0.2, "time to event, 20% events", event_rate=0.2),
    ],
}


def compare(sizes, width, skewed, changes, outcome, **run):
    covariates = [{"name": f"x{j}", "type": "continuous"} for j in range(width)]
    if changes == STRATA:
        covariates.append({"name": "site", "type": "categorical", "levels": ["a", "b", "c"]})
    plan = {"name": "grid", "arms": [{"name": "a"}, {"name": "b"}], "planned_cohorts": sizes}
    plan |= {"covariates": covariates, "analysis": {"replicates": 999}} | changes
    design = Design.model_validate(plan | {"balance": {"budget": 2000} | plan.get("balance", {})})
    pilot = None
    if skewed:
        columns = np.random.default_rng(0).lognormal(size=(width, 5000))
        pilot = {f"x{j}": column for j, column in enumerate(columns)}
    effect = detectable_effect(design=design, power=POWER, **outcome)
    return forecast(design, pilot, effect=effect, compare=False, **outcome, **run).designs[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS), help=", ".join(GROUPS))
    parser.add_argument("--trials", type=int, default=6000)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--only", default="", help="The cases whose note holds this text")
    options, failed = parser.parse_args(), False
    threadpool_limits(1)
    print("| Cohorts | Covariates | R² | | Power, % | SE | Less the formula's | Level, % |")
    print("|---|--:|--:|---|--:|--:|--:|--:|")
    for group in options.groups:
        for number, (sizes, width, note, skewed, changes, outcome) in enumerate(GROUPS[group]):
            if options.only not in note:
                continue
            run = {"trials": options.trials, "threads": options.threads, "seed": f"{number:x}"}
            found = compare(sizes, width, skewed, changes, outcome, **run)
            gap = found.power.value - POWER
            failed |= group != "limits" and abs(gap) > TOLERANCE
            same = len(set(sizes)) == 1
            cohorts = f"{len(sizes)} × {sizes[0]}" if same else ", ".join(map(str, sizes))
            print(
                f"| {cohorts} | {width} | {outcome['r2']} | {note} | {100 * found.power.value:.1f} "
                f"| {100 * found.power.error:.1f} | {100 * gap:+.1f} "
                f"| {100 * found.level.value:.1f} |",
                flush=True,
            )
    sys.exit(failed)


if __name__ == "__main__":
    main()
