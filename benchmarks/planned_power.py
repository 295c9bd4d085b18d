"""The planner's power against that of simulated trials, on synthetic covariates.

The check shares nothing with the planner's own simulation but the allocation. It makes its own
subjects and outcomes, and tests each trial with its own matrices or with `randomization_test`.
Each effect is the one that the uncorrected formula finds 80% of the time. The script fails if a
plan is over 2 points off.
"""

import argparse
import math
import sys
import time
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

from rerand.stats import Design, randomization_test, simulate
from rerand.stats.planning.checking import plan_trial

TOLERANCE = 0.02
RUNS = 400
"""A trial takes one as the real run, with the other 399 as its reference set."""
DATA_SETS = {40: 12, 60: 12, 120: 6, 400: 3}
"""By size. Large trials vary little from one set of subjects to the next, and are slow to run."""
TRIALS = 4800
"""Or four times as many, where matrices give the statistic."""
RISK = 0.3
EVENT_RATE = 0.6
LOADING = math.sqrt(0.6)
"""The correlation of the covariates' score with the latent outcome."""
SPREADS = {
    "continuous": {"sd": 1},
    "binary": {"risk": RISK},
    "time-to-event": {"event_rate": EVENT_RATE},
}


@dataclass(frozen=True)
class Cell:
    edition: int
    subjects: int
    width: int
    cohort_size: int
    kind: str
    first_weight: int = 1
    dropout: float = 0
    method: str = "rerandomization"

    @property
    def share(self):
        return self.first_weight / (self.first_weight + 1)

    @property
    def note(self):
        notes = [f"{self.first_weight}:1"] if self.first_weight > 1 else []
        notes += [f"{self.dropout:.0%} dropout"] if self.dropout else []
        notes += [self.method] if self.method != "rerandomization" else []
        return ", ".join(notes)

    def design(self):
        cuts = {"cuts": [-0.43, 0.43]} if self.method == "minimization" else {}
        covariates = [{"name": f"x{j}", "type": "continuous"} | cuts for j in range(self.width)]
        columns = {"time": "time", "event": "event"} if self.kind == "time-to-event" else {}
        keys = {
            "name": "grid",
            "edition": self.edition,
            "arms": [{"name": "a", "weight": self.first_weight}, {"name": "b"}],
            "planned_size": self.subjects,
            "cohort_size": self.cohort_size,
            "covariates": covariates,
            "outcomes": [{"name": "y", "type": self.kind} | columns],
            "balance": {"method": self.method},
            "analysis": {"replicates": RUNS - 1},
        }
        return Design.model_validate(keys)


def grid():
    """A ninth of the full grid, in which each pair of values meets."""
    kinds = list(SPREADS)
    sizes = enumerate((40, 60, 120, 400))
    for edition, (i, subjects), (j, cohort_size) in product((2, 1), sizes, enumerate((1, 4, 20))):
        width = (12, 2, 24)[(i + j + edition) % 3]
        yield Cell(edition, subjects, width, cohort_size, kinds[(i + 2 * j + edition // 2) % 3])


OTHERS = [
    Cell(2, 40, 12, 20, "continuous"),
    Cell(1, 40, 12, 20, "continuous"),
    Cell(2, 60, 12, 20, "continuous", first_weight=2),
    Cell(2, 120, 6, 4, "binary", first_weight=2),
    Cell(2, 120, 6, 20, "time-to-event", first_weight=2),
    Cell(1, 60, 6, 20, "continuous", first_weight=2),
    Cell(2, 40, 6, 4, "continuous", dropout=0.2),
    Cell(2, 120, 12, 20, "binary", dropout=0.2),
    Cell(1, 60, 12, 20, "continuous", dropout=0.2),
    Cell(2, 40, 6, 1, "continuous", method="blocks"),
    Cell(2, 60, 6, 1, "binary", method="big-stick"),
    Cell(1, 120, 12, 1, "continuous", method="minimization"),
]
CELLS = [*grid(), *OTHERS]


def outcomes(kind, latent, first, effect):
    """The outcomes of subjects with these standard normal values and arms, and any events."""
    if kind == "continuous":
        return latent + effect * first, None
    if kind == "binary":
        return (latent < ndtri(RISK + effect * first)).astype(float), None
    times = -np.log(ndtr(latent)) / effect**first
    follow_up = -math.log(1 - EVENT_RATE)
    return np.minimum(times, follow_up), (times <= follow_up).astype(float)


def explained(cell, effect):
    """R² of the outcome itself, or of the martingale residuals, from a million subjects."""
    score, noise = np.random.default_rng(0).normal(size=(2, 10**6))
    latent = LOADING * score + math.sqrt(1 - LOADING**2) * noise
    slope = 0
    variance = 0
    for first, weight in ((1, 1 - cell.share), (0, cell.share)):
        y, events = outcomes(cell.kind, latent, first, effect)
        if events is not None:
            y = events - (cell.share * effect + 1 - cell.share) * y
        slope += weight * np.cov(y, score)[0, 1]
        variance += weight * y.var()
    return float(slope**2 / variance)


def studentized(y, runs, x):
    """This and the next two give the statistic of each trial (row) in each run (column)."""
    means = []
    variance = 0
    for arm in (runs, 1 - runs):
        sizes = arm.sum(axis=1)
        means.append(y @ arm.T / sizes)
        variance += np.maximum(0, y**2 @ arm.T / sizes - means[-1] ** 2) / (sizes - 1)
    return (means[0] - means[1]) / np.sqrt(variance + 1e-300)


def ancova(y, runs, x):
    """Within a trial, the arm's t rises with this."""
    basis, _ = np.linalg.qr(np.column_stack([np.ones(len(x)), x]))
    residuals = runs - runs @ basis @ basis.T
    return y @ residuals.T / np.linalg.norm(residuals, axis=1)


def shrunk_ancova(y, runs, x):
    y = y - y.mean(axis=1, keepdims=True)
    runs = runs - runs.mean(axis=1, keepdims=True)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    spreads, axes = np.linalg.eigh(x @ x.T / len(x))
    inverses = 1 / (1 + np.geomspace(1e-4, 1e4, 120)[:, None] * spreads)
    deviances = (len(x) - 1) * np.log((y @ axes) ** 2 @ inverses.T) - np.log(inverses).sum(axis=1)
    likeliest = inverses[deviances.argmin(axis=1)]
    return (y @ axes * likeliest) @ (runs @ axes).T / np.sqrt(likeliest @ (runs @ axes).T ** 2)


BY_MATRICES = {"studentized": studentized, "ancova": ancova, "shrunk-ancova": shrunk_ancova}


def rejections(statistic, y, events, runs, x):
    """Whether the two-sided 5% test rejects each trial. Trial i has the assignment in run i."""
    if statistic in BY_MATRICES:
        values = BY_MATRICES[statistic](y, runs.astype(float), x)
        own = values.diagonal()[:, None]
        as_extreme = np.minimum((values >= own - 1e-9).sum(1), (values <= own + 1e-9).sum(1))
        return as_extreme <= 0.025 * RUNS
    pvalues = [
        randomization_test(
            y[trial],
            runs[trial],
            np.delete(runs, trial, axis=0),
            statistic=statistic,
            events=None if events is None else events[trial],
            covariates=None if statistic == "log-rank" else x,
        ).pvalue
        for trial in range(RUNS)
    ]
    return np.array(pvalues) <= 0.05 + 1e-12


def simulated_power(cell, effect, data_sets, seed):
    """The power and its standard error."""
    design = cell.design()
    statistic = design.prespecified[0].statistic
    rounds = TRIALS // RUNS // DATA_SETS[cell.subjects]
    if statistic in BY_MATRICES:
        rounds *= 4
    random = np.random.default_rng(seed)
    powers = []
    for _ in range(data_sets):
        x = random.normal(size=(cell.subjects, cell.width))
        parts = np.split(x, np.cumsum(design.planned_cohorts)[:-1])
        cohorts = [dict(zip(design.columns, part.T, strict=True)) for part in parts]
        runs = simulate(design, cohorts, runs=RUNS, seed=random.bytes(32), threads=1).assignments

        rejected = []
        for _ in range(rounds):
            # Normal covariates are alike in every direction, so each trial may take its own.
            slopes = random.normal(size=(RUNS, cell.width))
            scores = slopes @ x.T / np.linalg.norm(slopes, axis=1, keepdims=True)
            latent = LOADING * scores + math.sqrt(1 - LOADING**2) * random.normal(size=runs.shape)
            kept = random.random(cell.subjects) >= cell.dropout
            y, events = outcomes(cell.kind, latent[:, kept], runs[:, kept], effect)
            rejected.append(rejections(statistic, y, events, runs[:, kept], x[kept]))
        powers.append(np.mean(rejected))

    power = np.mean(powers)
    binomial_error = math.sqrt(power * (1 - power) / (RUNS * rounds * data_sets))
    return power, max(binomial_error, np.std(powers, ddof=1) / math.sqrt(data_sets))


def planned(cell):
    """The planner's answer. R² depends a little on the effect, so the two are found in turn."""
    design = cell.design()
    given = SPREADS[cell.kind] | {"dropout": cell.dropout, "r2": 0.3}
    for _ in range(2):
        effect = plan_trial(design, None, given | {"power": 0.8, "simulate": False}).effect
        given["r2"] = explained(cell, effect)
    return plan_trial(design, None, given | {"effect": effect})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", nargs="*", type=int, help=f"From 0 to {len(CELLS) - 1}")
    parser.add_argument("--effort", type=float, default=1, help="Multiplies the trials")
    options = parser.parse_args()
    threadpool_limits(1)

    headings = "Cell, Edition, N, p, Cohort, Outcome, Case, Test, Formula, Planned, Simulated, SE"
    print(f"| {headings.replace(',', ' |')} | Planned less simulated | Seconds to plan |")
    print("|--:|--:|--:|--:|--:|---|---|---|" + "--:|" * 6)
    worst = 0
    for number in options.cells or range(len(CELLS)):
        cell = CELLS[number]
        start = time.process_time()
        plan = planned(cell)
        seconds = time.process_time() - start

        data_sets = max(2, round(options.effort * DATA_SETS[cell.subjects]))
        power, error = simulated_power(cell, plan.effect, data_sets, number)
        formula = plan.simulation.uncorrected_power if plan.simulation else plan.power
        worst = max(worst, abs(plan.power - power))
        print(
            f"| {number} | {cell.edition} | {cell.subjects} | {cell.width} | {cell.cohort_size} "
            f"| {cell.kind} | {cell.note} | {plan.assumptions.statistic} | {100 * formula:.1f} "
            f"| {100 * plan.power:.1f}{'' if plan.simulation else ', unchecked'} "
            f"| {100 * power:.1f} | {100 * error:.1f} | {100 * (plan.power - power):+.1f} "
            f"| {seconds:.1f} |",
            flush=True,
        )
    sys.exit(bool(worst > TOLERANCE))


if __name__ == "__main__":
    main()
