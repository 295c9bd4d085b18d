"""Write pilot.csv, a synthetic pilot study for design.toml. No real patient is behind any row."""

import csv
from pathlib import Path

import numpy as np

SIZE = 150


def main() -> None:
    random = np.random.default_rng(2024)
    age = random.normal(61, 10, SIZE).clip(30, 88).round().astype(int)
    systolic = (random.normal(155, 13, SIZE) + 0.3 * (age - 61)).round().astype(int)
    smoker = random.choice(["no", "yes"], SIZE, p=[0.7, 0.3])
    later = 148 + 0.8 * (systolic - 155) + 0.2 * (age - 61) + 4 * (smoker == "yes")
    later = (later + random.normal(0, 7, SIZE)).round().astype(int)
    columns = {
        "patient": [f"Q{number:03}" for number in range(1, SIZE + 1)],
        "age": age,
        "systolic": systolic,
        "diastolic": (random.normal(92, 7, SIZE) + 0.3 * (systolic - 155)).round().astype(int),
        "bmi": random.normal(28, 4, SIZE).round(1),
        "pulse": random.normal(74, 9, SIZE).round().astype(int),
        "creatinine": random.lognormal(4.4, 0.25, SIZE).round().astype(int),
        "sex": random.choice(["female", "male"], SIZE),
        "smoker": smoker,
        "systolic_week12": later,
        "controlled": (later < 140).astype(int),
    }
    with (Path(__file__).parent / "pilot.csv").open("w", newline="") as file:
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main()
