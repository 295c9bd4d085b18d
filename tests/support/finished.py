"""An unblinded trial with every type of outcome, ready to be analysed."""

import numpy as np
import pandas as pd

from tests.support.api import Trial, ok

OUTCOMES = [
    {"name": "score", "type": "continuous"},
    {"name": "died", "type": "binary"},
    {"name": "survival", "type": "time-to-event", "time": "days", "event": "died"},
    {"name": "cdisc", "type": "time-to-event", "time": "days", "event": "CNSR", "event_value": 0},
]


def in_drug_arm(cohort):
    return np.array([assignment["arm"] == "drug" for assignment in cohort["assignments"]])


def finished(site, values, size=40, **changes):
    """An unblinded trial, its arms (1 for the drug) and its outcomes, which `values` makes."""
    design = {"planned_cohorts": [size], "outcomes": OUTCOMES} | changes
    trial = Trial.create(site.user("lead"), **design)
    arms = in_drug_arm(trial.enroll(1, size)).astype(int)
    ids = [f"P{number}" for number in range(1, size + 1)]
    table = pd.DataFrame({"patient": ids, **values(arms)})
    ok(trial.post("/outcomes", files={"file": table.to_csv(index=False).encode()}))
    ok(trial.post("/corrections", json={"id": "P2", "reason": "Moved", "withdrawn": True}))
    trial.unblind()
    return trial, arms, table


def ordinary(arms):
    random = np.random.default_rng(0)
    died = np.arange(len(arms)) % 3 > 0
    score = random.normal(size=len(arms)) + 3 * arms
    days = np.ceil(random.exponential(10, len(arms)) * (1 + arms))
    return {
        "score": score,
        "died": [None, None, *died[2:] * 1],
        "days": days,
        "CNSR": [None, None, *~died[2:] * 2],
    }
