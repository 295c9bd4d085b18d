"""Write the example's synthetic data. No real patient is behind any row."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

COHORTS, SIZE = 4, 30
EFFECT = -6
"""Of the drug on systolic pressure, in mmHg."""


def write(name: str, header: str, rows: Iterable[Sequence[object]]) -> None:
    with (Path(__file__).parent / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(), *rows])


def main() -> None:
    random, total = np.random.default_rng(2018), COHORTS * SIZE
    ids = [f"P{number:03}" for number in range(1, total + 1)]
    age = random.normal(61, 10, total).clip(30, 88).round().astype(int)
    systolic = (random.normal(155, 13, total) + 0.3 * (age - 61)).round().astype(int)
    diastolic = (random.normal(92, 7, total) + 0.3 * (systolic - 155)).round().astype(int)
    bmi = random.normal(28, 4, total).round(1)
    pulse = random.normal(74, 9, total).round().astype(int)
    creatinine = random.lognormal(4.4, 0.25, total).round().astype(int).astype(str)
    creatinine[[7, 52]] = ""
    sex = random.choice(["female", "male"], total)
    smoker = random.choice(["no", "yes"], total, p=[0.7, 0.3])
    columns = (ids, age, systolic, diastolic, bmi, pulse, creatinine, sex, smoker)
    subjects = list(zip(*columns, strict=True))
    for k in range(COHORTS):
        header = "patient age systolic diastolic bmi pulse creatinine sex smoker"
        write(f"cohort-{k + 1}.csv", header, subjects[k * SIZE : (k + 1) * SIZE])

    untreated = 148 + 0.8 * (systolic - 155) + 0.2 * (age - 61) + 4 * (smoker == "yes")
    untreated += random.normal(0, 7, total)
    outcomes = [
        (patient, arm, round(pressure + shift), int(round(pressure + shift) < 140))
        for patient, pressure in zip(ids, untreated, strict=True)
        for arm, shift in (("drug", EFFECT), ("placebo", 0))
    ]
    write("potential-outcomes.csv", "patient if_given systolic_week12 controlled", outcomes)
    # Whatever arms a server gives, these show a drug with no effect.
    untouched = [(patient, *values) for patient, arm, *values in outcomes if arm == "placebo"]
    write("outcomes.csv", "patient systolic_week12 controlled", untouched)


if __name__ == "__main__":
    main()
