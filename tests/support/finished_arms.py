"""An unblinded trial of more than two arms, with synthetic outcomes of every type."""

import numpy as np
import pandas as pd

from tests.support import data
from tests.support.api import Trial, ok
from tests.support.finished import OUTCOMES
from tests.support.many_arms import closing

THREE_ARMS = [{"name": "low"}, {"name": "high"}, {"name": "placebo"}]


def synthetic_outcomes(arms, ages):
    """The first arm is 2 SD better than the last, and the others lie between them."""
    random = np.random.default_rng(0)
    benefit = 2 * (1 - arms / arms.max())
    return {
        "score": ages / 20 + benefit + random.normal(size=len(arms)),
        "died": (random.random(len(arms)) < 0.7 - benefit / 6) * 1,
        "days": np.ceil(random.exponential(100, len(arms)) * (1 + benefit / 2)),
    }


def finished_arms(client, sizes=(30, 30), values=synthetic_outcomes, close=None, **changes):
    """The trial, and a table of its subjects. `close` is an arm and whether outcomes decided."""
    design = data.design(
        edition=2,
        arms=THREE_ARMS,
        planned_cohorts=list(sizes),
        outcomes=OUTCOMES[:3],
        balance={"budget": 20},
    )
    design |= changes
    if "factors" in design:
        del design["arms"]
    trial = Trial.create(client, design)
    names = [arm["name"] for arm in ok(trial.get())["design"]["arms"]]

    assignments = []
    for number, size in enumerate(sizes):
        if close and number == 1:
            ok(trial.post("/amendments", json=closing(*close)))
        assignments += trial.enroll(len(assignments) + 1, size)["assignments"]
    table = pd.DataFrame(assignments).rename(columns={"id": "patient"})[["patient", "arm"]]
    arms = table.arm.map(names.index).to_numpy()
    ages = np.array(data.by_column(data.subjects(1, len(arms)))["age"])
    table = table.assign(**values(arms, ages))

    file = table.drop(columns="arm").to_csv(index=False).encode()
    ok(trial.post("/outcomes", files={"file": file}))
    trial.unblind()
    return trial, table
