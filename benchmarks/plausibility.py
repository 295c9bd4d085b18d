"""How often sound values of real trials are warned of, and how often a planted mistake is found.

Each column of numbers is read as an outcome, which gets the same checks as a covariate. A file is
a random sample of its trial's subjects, and the record is another.
"""

import argparse
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from rerand.intake.batch import Batch, Incoming
from rerand.intake.plausibility import OutcomeRecord, outcome_warnings
from rerand.stats import Design

# For each file: its measurements, and its times to an event.
TRIALS = {
    "ACTG175.txt": ("age wtkg karnof preanti cd40 cd420 cd496 cd80 cd820", "days"),
    "pbc.csv": ("age bili chol albumin copper alk.phos ast trig platelet protime", "time"),
    "veteran.csv": ("karno diagtime age", "time"),
    "lung.csv": ("age ph.ecog ph.karno pat.karno meal.cal wt.loss", "time"),
    "indo_rct.csv": ("age risk", ""),
    "ucec.csv": ("age height_cm weight_kg pelvic_nodes", "days"),
    "adsl.xpt": ("AGE BMIBL HEIGHTBL WEIGHTBL EDUCLVL DURDIS MMSETOT", ""),
    "adtte.xpt": ("", "AVAL"),
}
# The subjects in the file and on record. None is the whole trial.
SETTINGS = [(None, 0), (4, 0), (10, 0), (30, 0), (1, 50), (10, 50)]
MISTAKES = {
    "×10": lambda value: value * 10,
    "÷10": lambda value: value / 10,
    "×100": lambda value: value * 100,
    "÷100": lambda value: value / 100,
    "−9": lambda _: -9,
    "99": lambda _: 99,
    "999": lambda _: 999,
}


def read(path):
    if path.suffix == ".xpt":
        return pd.read_sas(path, encoding=None).round(6)
    return pd.read_csv(path, sep=r"\s+" if path.suffix == ".txt" else ",")


def columns(folder):
    for name, (measurements, time) in TRIALS.items():
        table = read(folder / name)
        for column in [*measurements.split(), *time.split()]:
            values = table[column].dropna().to_numpy(float)
            is_time = column == time
            yield f"{name} {column}", is_time, values[values >= 0] if is_time else values


def design_for(is_time):
    outcome = {"name": "y", "type": "continuous"}
    if is_time:
        outcome = {"name": "survival", "type": "time-to-event", "time": "y", "event": "died"}
    return Design.model_validate(
        {
            "name": "benchmark",
            "arms": [{"name": "a"}, {"name": "b"}],
            "planned_cohorts": [40],
            "covariates": [{"name": "x", "type": "continuous"}],
            "outcomes": [outcome],
        }
    )


def warnings_of(design, new, old):
    subjects = [Incoming(row, f"new {row}", {"y": float(y)}) for row, y in enumerate(new, 1)]
    record = OutcomeRecord({(f"old {n}", ""): {"y": float(y)} for n, y in enumerate(old)})
    return outcome_warnings(design, Batch(subjects, "id", {}), record)


def trial_of(design, is_time, new, old, largest):
    """For the sound file and each mistake that applies: whether there was a warning."""
    yield "Sound", bool(warnings_of(design, new, old))
    for name, mistake in MISTAKES.items():
        wrong = round(mistake(new[0]), 10)
        is_possible_value = name in ("99", "999") and wrong <= largest
        if wrong == new[0] or is_possible_value or (is_time and wrong < 0):
            continue
        found = warnings_of(design, [wrong, *new[1:]], old)
        yield name, any(warning.row == 1 for warning in found)
    if len(old) and len(new) >= 3:
        factor = 1 / 30.44 if is_time else 2.205
        yield "Units", bool(warnings_of(design, new * factor, old))


def is_called_a_copy(design, outcome, baseline):
    subjects = [Incoming(row, str(row), {"y": y}) for row, y in enumerate(outcome)]
    record = OutcomeRecord(covariates={str(row): {"x": x} for row, x in enumerate(baseline)})
    found = outcome_warnings(design, Batch(subjects, "id", {}), record)
    return any("baseline" in warning.message for warning in found)


def copies(folder, random):
    """Each measurement as the outcome, with itself or another of its trial as the baseline."""
    design = design_for(is_time=False)
    print("\n| In the file | Another column is called a copy | A copy is found |\n|--:|--:|--:|")
    tables = [read(folder / name)[own.split()].dropna() for name, (own, _) in TRIALS.items()]
    for size in (4, 10, 30):
        called = {True: [], False: []}
        for table in tables:
            for _ in range(10):
                sample = table.sample(size, random_state=random).astype(float)
                for outcome, baseline in product(table, repeat=2):
                    is_called = is_called_a_copy(design, sample[outcome], sample[baseline])
                    called[outcome == baseline].append(is_called)
        wrongly = f"{sum(called[False])} of {len(called[False]):,}"
        print(f"| {size} | {wrongly} | {np.mean(called[True]):.1%} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="With the public files that TRIALS names")
    parser.add_argument("--samples", type=int, default=50, help="Of each column, in each setting")
    parser.add_argument("--by-column", action="store_true", help="List the warnings of sound files")
    arguments = parser.parse_args()
    random = np.random.default_rng(1)
    found = list(columns(arguments.folder))
    kinds = ["Sound", *MISTAKES, "Units"]
    print(f"{len(found)} columns, {sum(len(values) for *_, values in found):,} values\n")
    print(f"| In the file | On record | {' | '.join(kinds)} |")
    print("|--:" * (len(kinds) + 2) + "|")
    for size, recorded in SETTINGS:
        tried = Counter()
        warned = Counter()
        alarms = Counter()
        for name, is_time, values in found:
            design = design_for(is_time)
            for _ in range(arguments.samples):
                shuffled = random.permutation(values)
                new = shuffled[recorded:][:size]
                old = shuffled[:recorded]
                for kind, is_warned in trial_of(design, is_time, new, old, values.max()):
                    tried[kind] += 1
                    warned[kind] += is_warned
                    alarms[name] += is_warned and kind == "Sound"
        shares = [f"{warned[kind] / tried[kind]:.1%}" if tried[kind] else "" for kind in kinds]
        print(f"| {size or 'All'} | {recorded} | {' | '.join(shares)} |")
        if arguments.by_column:
            print(dict(+alarms))
    whole = [warnings_of(design_for(is_time), values, []) for _, is_time, values in found]
    print(f"\nWhole files have {sum(map(len, whole))} warnings in all")
    if arguments.by_column:
        for (name, _, values), own in zip(found, whole, strict=True):
            for warning in own:
                print(name, values[warning.row - 1] if warning.row else "", warning.message)
    copies(arguments.folder, random)


if __name__ == "__main__":
    main()
