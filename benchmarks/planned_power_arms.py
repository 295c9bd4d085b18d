"""The planned powers of more than two arms against those of simulated trials.

Each trial is allocated by `simulate` on synthetic covariates, and analysed as `compare_arms` and
`step_down` do it. The effects are those for which the formula gives each comparison 80%. The script
fails if a plan is further off than 2 points and 2 standard errors.
"""

import argparse
import math
import sys
from dataclasses import dataclass

import numpy as np
from planned_power import LOADING, RUNS, SPREADS, TOLERANCE, Cell, explained, outcomes
from threadpoolctl import threadpool_limits

from rerand.stats import Design, simulate
from rerand.stats.inference.many_arms import fit_arms, step_down
from rerand.stats.planning.checking import plan_trial

DATA_SETS = 5
AIMS = ("each", "any", "all", "alike")


@dataclass(frozen=True)
class ArmsCell:
    ratio: tuple[int, ...]
    subjects: int
    kind: str
    cohorts: int = 4
    width: int = 6
    factors: int = 0
    proportions: tuple[float, ...] | None = None
    statistic: str | None = None
    method: str = "rerandomization"

    @property
    def arms(self):
        return "×".join("2" * self.factors) or ":".join(map(str, self.ratio))

    @property
    def note(self):
        notes = [self.kind]
        if self.proportions:
            notes.append(f"effects as {':'.join(f'{each:g}' for each in self.proportions)}")
        if self.method != "rerandomization":
            notes.append(self.method)
        return ", ".join(notes)

    @property
    def with_two_arms(self):
        cohort_size = self.subjects // self.cohorts
        return Cell(2, self.subjects, self.width, cohort_size, self.kind, method=self.method)

    def design(self):
        keys = self.with_two_arms.design().as_brief_json()
        keys["outcomes"][0]["statistic"] = self.statistic
        del keys["arms"]
        if self.factors:
            keys["factors"] = [{"name": name} for name in "ABC"[: self.factors]]
        else:
            keys["arms"] = [{"name": f"a{j}", "weight": w} for j, w in enumerate(self.ratio)]
        return Design.model_validate(keys)


CELLS = [
    ArmsCell((1, 1, 1), 120, "continuous"),
    ArmsCell((1, 1, 1), 120, "continuous", statistic="studentized"),
    ArmsCell((1, 1, 2), 160, "continuous", proportions=(1, 0)),
    ArmsCell((1, 1, 1, 1), 160, "continuous", proportions=(1, 1.25, 1.5)),
    ArmsCell((1,) * 6, 180, "continuous", method="complete"),
    ArmsCell((1, 1, 1), 120, "continuous", statistic="studentized", method="minimization"),
    ArmsCell((), 120, "continuous", factors=2),
    ArmsCell((), 120, "continuous", factors=2, proportions=(0, 0, 1)),
    ArmsCell((), 240, "continuous", factors=3),
    ArmsCell((1, 1, 1), 180, "binary"),
    ArmsCell((1, 1, 2), 200, "binary", statistic="studentized"),
    ArmsCell((), 200, "binary", factors=2),
    ArmsCell((1, 1, 1), 180, "time-to-event"),
    ArmsCell((1, 1, 2), 200, "time-to-event", statistic="log-rank"),
    ArmsCell((), 200, "time-to-event", factors=2),
    ArmsCell((1, 1, 1), 45, "continuous", cohorts=3),
]


def planned(cell, check):
    """The formula's answer and the planner's. R² depends a little on the effect."""
    design = cell.design()
    given = SPREADS[cell.kind] | {"r2": 0.3}
    if cell.proportions:
        given["proportions"] = cell.proportions
    for _ in range(2):
        effect = plan_trial(design, None, given | {"power": 0.8, "simulate": False}).effect
        given["r2"] = explained(cell.with_two_arms, effect)
    by_formula = plan_trial(design, None, given | {"power": 0.8, "simulate": False})
    return by_formula, plan_trial(design, None, given | {"effect": by_formula.effect} | check)


def trial_outcomes(kind, latent, arms, effects):
    """The outcomes of subjects with these standard normal values and arms, and any events."""
    return outcomes(kind, latent, 1, np.array(effects)[arms])


def findings(design, y, events, runs, trial, x):
    """Whether the 5% tests reject each contrast, and last whether all arms are alike."""
    statistic = design.prespecified[0].statistic
    columns = {} if events is None else {"events": events}
    if statistic not in ("studentized", "log-rank"):
        columns["covariates"] = x
    others = np.delete(runs, trial, axis=0)
    fitted = fit_arms(y, runs[trial], others, statistic=statistic, **columns)
    results = fitted.contrasts([contrast.weights for contrast in design.contrasts()])
    return np.array([*step_down(results), fitted.alike().pvalue]) <= 0.05 + 1e-12


def simulated(cell, powers, trials, seed):
    """The power of each aim. For `each`, the mean over the comparisons that are the weakest."""
    design = cell.design()
    effects = [arm.effect for arm in powers.arms]
    random = np.random.default_rng(seed)
    found = []
    for _ in range(DATA_SETS):
        x = random.normal(size=(cell.subjects, cell.width))
        parts = np.split(x, np.cumsum(design.planned_cohorts)[:-1])
        cohorts = [dict(zip(design.columns, part.T, strict=True)) for part in parts]
        runs = simulate(design, cohorts, runs=RUNS, seed=random.bytes(32), threads=1).arms
        for number in range(trials // DATA_SETS):
            trial = number % RUNS
            slopes = random.normal(size=cell.width)
            noise = math.sqrt(1 - LOADING**2) * random.normal(size=cell.subjects)
            latent = LOADING * x @ slopes / np.linalg.norm(slopes) + noise
            y, events = trial_outcomes(cell.kind, latent, runs[trial], effects)
            found.append(findings(design, y, events, runs, trial, x))

    contrasts = np.array(found)[:, :-1]
    sought = contrasts[:, [each.sought for each in powers.comparisons]]
    weakest = sought[:, [each.power < powers.each + 1e-6 for each in powers.sought]]
    alike = np.array(found)[:, -1]
    return weakest.mean(), sought.any(axis=1).mean(), sought.all(axis=1).mean(), alike.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", nargs="*", type=int, help=f"From 0 to {len(CELLS) - 1}")
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--formula", action="store_true", help="Skip the planner's simulation")
    options = parser.parse_args()
    threadpool_limits(1)

    print("| Cell | Arms | N | Case | Test | Each | Any | All | Alike | Planned |")
    print("|--:|---|--:|---|---|" + "--:|" * 5)
    error = math.sqrt(0.8 * 0.2 / options.trials)
    worst = 0
    for number in options.cells or range(len(CELLS)):
        cell = CELLS[number]
        by_formula, plan = planned(cell, {"simulate": not options.formula})
        found = simulated(cell, by_formula.many_arms, options.trials, number)
        worst = max(worst, abs(plan.power - found[0]))
        pairs = [
            f"{100 * getattr(by_formula.many_arms, aim):.1f} / {100 * power:.1f}"
            for aim, power in zip(AIMS, found, strict=True)
        ]
        print(
            f"| {number} | {cell.arms} | {cell.subjects} | {cell.note} "
            f"| `{plan.assumptions.statistic}` | {' | '.join(pairs)} "
            f"| {100 * plan.power:.1f}{'' if plan.simulation else ', unchecked'} |",
            flush=True,
        )
    sys.exit(bool(worst > TOLERANCE + 2 * error))


if __name__ == "__main__":
    main()
