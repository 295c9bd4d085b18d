"""The options that the planning commands share. `rerand.stats` checks their values."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any

import typer

from rerand.faults import Fault, InputError


@dataclass(frozen=True)
class Panel:
    title: str
    options: dict[str, tuple[type, str]]


OUTCOME = Panel(
    "The outcome",
    {
        "effect": (float, "First arm against second: a difference, or a hazard ratio."),
        "sd": (str, "Of a continuous outcome: 4, or 4,5 for the two arms."),
        "risk": (float, "Of a binary outcome, in the second arm."),
        "event_rate": (float, "For a time to event: the share of the second arm with one."),
        "r2": (float, "The share of variance that the balanced covariates explain."),
        "strata_r2": (float, "The share of variance between strata, beside that."),
        "outcome": (str, "Which of the design's. By default, the primary one."),
        "alpha": (float, "The test's level. By default 1 less the design's level, or 0.05."),
        "alternative": (str, "two-sided, greater or less. By default the design's, or two-sided."),
        "dropout": (float, "The share of outcomes that will be missing."),
        "cluster_size": (float, "Patients in a cluster, on average. Subjects are then clusters."),
        "icc": (float, "The correlation of two patients of one cluster."),
        "cluster_cv": (float, "The SD of the clusters' sizes over their mean."),
    },
)
_COHORT_SIZE = (int, "Keep cohorts at this size, and add more of them.")
BALANCING = Panel(
    "The allocation, in place of the design's",
    {
        "share": (float, "Of the first arm. By default, 0.5."),
        "covariates": (int, "How many are balanced, once coded."),
        "acceptance": (float, "For one-time rerandomization: the share of draws accepted."),
        "budget": (int, "For sequential rerandomization: the expected draws in all."),
        "cohorts": (str, "How many, or their sizes: 4, or 30,30,60."),
        "cohort_size": _COHORT_SIZE,
        "schedule": (str, "optimal, uniform, or each cohort's budget: 10,50,900."),
        "pair_correlation": (float, "For matched pairs: of the outcomes within a pair."),
    },
)
TESTING = Panel(
    "The test",
    {
        "test": (str, "large-sample, studentized, difference or adjusted."),
        "variance": (str, "Of the large-sample test: neyman or ding-feller-miratrix."),
        "sd_effect": (float, "The SD of the subjects' own effects."),
        "sd_effect_explained": (float, "The part of it that the covariates explain."),
        "margin": (float, "For non-inferiority."),
        "replicates": (int, "B, the runs in the reference set."),
        "correlation": (float, "Between two runs' allocations, in absolute value."),
    },
)
SIMULATING = Panel(
    "The simulation",
    {
        "cohort_size": _COHORT_SIZE,
        "statistic": (str, "By default, the design's."),
        "predictors": (
            str,
            "Slopes per SD, such as age=2,sex=1. By default the pilot's, or equal.",
        ),
        "trials": (int, "Simulated outcomes to test. By default, 2000."),
        "runs": (int, "In each batch's reference set. By default, 999."),
        "batches": (int, "Each has its own subjects and reference set. By default, 10."),
        "compare": (bool, "Add complete and one-time rerandomization. On by default."),
        "as_given": (bool, "Enroll the file's rows in order. By default, if they fill the plan."),
        "seed": (str, "Up to 64 hex digits. By default, 0."),
    },
)
_LISTS = ("sd", "cohorts", "schedule", "predictors")


def taking(*panels: Panel) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command these options, which reach its `**given` with None for those left out."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**given: Any) -> None:
            command(**given | {k: _parsed(k, given[k]) for k in _LISTS if given.get(k)})

        *parameters, _ = inspect.signature(command).parameters.values()
        for panel in panels:
            for name, (kind, text) in panel.options.items():
                option = typer.Option(help=text, rich_help_panel=panel.title, show_default=False)
                parameters.append(
                    inspect.Parameter(
                        name,
                        inspect.Parameter.KEYWORD_ONLY,
                        default=None,
                        annotation=Annotated[kind | None, option],
                    )
                )
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _parsed(name: str, text: str) -> Any:
    parts = text.split(",")
    try:
        if name == "predictors":
            return {key.strip(): float(value) for key, value in (p.rsplit("=", 1) for p in parts)}
        if name == "schedule":
            return text if text.isalpha() else [int(part) for part in parts]
        numbers = [float(part) if name == "sd" else int(part) for part in parts]
    except ValueError:
        example = {"predictors": "age=2,sex=1", "sd": "4 or 4,5"}.get(name, "10,20,30")
        fault = Fault(f"Write it like {example}", column=name)
        raise InputError("The plan is not valid", [fault]) from None
    return numbers if len(numbers) > 1 else numbers[0]
