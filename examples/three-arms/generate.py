"""Write the synthetic data of the example with three arms. No real patient is behind any row."""

import csv
from pathlib import Path

import numpy as np

COHORTS = 4
COHORT_SIZE = 45
EFFECTS = {"low dose": -4, "high dose": -9, "placebo": 0}
"""On pain, which is scored from 0 to 100."""
RELIEF = 0.7
"""A patient is relieved if their pain falls to this share of what it was."""

Row = dict[str, object]


def write(name: str, rows: list[Row]) -> None:
    with Path(__file__).with_name(name).open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def make_patient(number: int, random: np.random.Generator) -> tuple[Row, dict[str, Row]]:
    """A patient's covariates, and the outcomes that they would have in each arm."""
    patient = f"K{number:03}"
    pain = round(np.clip(random.normal(62, 12), 35, 95))
    bmi = round(random.normal(29, 4), 1)
    covariates: Row = {
        "patient": patient,
        "age": round(np.clip(random.normal(64, 9), 42, 88)),
        "pain": pain,
        "bmi": bmi,
        "years_with_pain": round(random.lognormal(1.5, 0.6), 1),
        "sex": "female" if random.random() < 0.6 else "male",
    }

    on_placebo = 51 + 0.7 * (pain - 62) + 0.6 * (bmi - 29) + random.normal(0, 10)
    outcomes: dict[str, Row] = {}
    for arm, effect in EFFECTS.items():
        later_pain = round(np.clip(on_placebo + effect, 0, 100))
        is_relieved = later_pain <= RELIEF * pain
        outcomes[arm] = {"patient": patient, "pain_week8": later_pain, "relieved": int(is_relieved)}
    return covariates, outcomes


def main() -> None:
    random = np.random.default_rng(3)
    patients = [make_patient(number + 1, random) for number in range(COHORTS * COHORT_SIZE)]
    for cohort in range(COHORTS):
        members = patients[cohort * COHORT_SIZE : (cohort + 1) * COHORT_SIZE]
        write(f"cohort-{cohort + 1}.csv", [covariates for covariates, _ in members])

    potential = []
    for _, outcomes in patients:
        potential += [row | {"if_given": arm} for arm, row in outcomes.items()]
    write("potential-outcomes.csv", potential)
    # Whatever arms a server gives, these show two doses with no effect.
    write("outcomes.csv", [outcomes["placebo"] for _, outcomes in patients])


if __name__ == "__main__":
    main()
