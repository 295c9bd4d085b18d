"""`rerand simulate`."""

import math
import re
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from rerand import limits
from rerand.cli import output
from rerand.cli.client import read_upload
from rerand.errors import Refusal
from rerand.intake.designs import read_design
from rerand.intake.rows import Upload
from rerand.intake.subjects import read_cohort
from rerand.stats.coding import Cohort, code_subjects
from rerand.stats.planning import plan
from rerand.stats.simulation import replay


def summarize(
    design_path: Path, path: Path, encoding: str | None, runs: int, seed: str, threads: int
) -> dict[str, Any]:
    if not re.fullmatch("[0-9a-fA-F]{64}", seed):
        raise Refusal("--seed must be 64 hex digits")
    design = read_design(design_path)
    batch = read_cohort(design, Upload(read_upload(path), encoding), limits.TRIAL_SUBJECTS)
    coded = code_subjects(design, [subject.values for subject in batch.subjects])
    sizes = design.planned_cohorts
    past_the_plan = range(sum(sizes) + sizes[-1], len(coded), sizes[-1])
    cohorts = np.split(coded, [e for e in (*accumulate(sizes), *past_the_plan) if e < len(coded)])
    result = replay([Cohort(design, c) for c in cohorts], bytes.fromhex(seed), range(runs), threads)
    sizes, budgets = tuple(map(len, cohorts)), result.budgets.tolist()
    short = []
    if len(sizes) < (planned := len(design.planned_cohorts)):
        short = [
            f"The file fills only {len(sizes)} of the {planned} planned cohorts, so the whole "
            "trial would end better balanced than this."
        ]
    final = result.distances[:, -1]
    return {
        "runs": runs,
        "subjects": len(coded),
        "mean_distance": float(final.mean()),
        "standard_error": float(final.std(ddof=1) / math.sqrt(runs)),
        "coded_covariates": design.width,
        "cohorts": [
            {
                "number": k + 1,
                "size": sizes[k],
                "budget": budgets[k],
                "mean_draws": float(result.draws[:, k].mean()),
                "mean_distance": float(result.distances[:, k].mean()),
                "fallback_rate": float(fallbacks.mean()),
            }
            for k, fallbacks in enumerate(result.fallbacks.T)
        ],
        "warnings": plan(design).warnings + short,
    }


def display(summary: dict[str, Any]) -> None:
    headers = ["Cohort", "Subjects", "Budget", "Mean draws", "Mean imbalance M", "Share at cap"]
    output.table(headers, [list(cohort.values()) for cohort in summary["cohorts"]])
    output.say(
        f"\nOver {summary['runs']:,} runs, the final imbalance M averages "
        f"{summary['mean_distance']:.4g} (SE {summary['standard_error']:.2g}). "
        f"With no balancing it would be about {summary['coded_covariates']}."
    )
    output.warn(summary["warnings"])
