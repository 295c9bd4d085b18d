"""The options that the planning commands share. `rerand.stats` checks their values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any

import typer

from rerand.cli.signatures import Command, option_parameter, parameters_except, set_parameters
from rerand.faults import Fault, InputError
from rerand.text import count_or_names


@dataclass(frozen=True)
class OptionPanel:
    """Options that the help lists under one title."""

    title: str
    options: dict[str, tuple[type, str]]
    """The type and the help of each option, by its name."""


OUTCOME = OptionPanel(
    "The outcome",
    {
        "effect": (
            str,
            "Against the control: a difference, or a hazard ratio. With more arms or factors, "
            "one for all or one for each: 2,3.",
        ),
        "sd": (str, "Of a continuous outcome: 4, or 4,5 for the two arms."),
        "risk": (float, "Of a binary outcome, in the second arm."),
        "event_rate": (float, "For a time to event: the share of the second arm with one."),
        "r2": (float, "The share of variance that the covariates explain."),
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
BALANCING = OptionPanel(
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
ARMS = OptionPanel(
    "More than two arms",
    {
        "arms": (str, "With no design: how many, or their names, with the control last."),
        "factors": (str, "With no design, for a factorial: 2 or 3, or their names."),
        "ratio": (str, "A weight for each arm, such as 1:1:2. By default the design's, or equal."),
        "contrast": (
            list[str],
            'What to compare, if not as usual: "high against low" or "every pair". It can repeat.',
        ),
        "aim": (
            str,
            "The power to plan for: of each comparison (the default), of any or all of them, or "
            "of the test that all arms are alike.",
        ),
        "comparison": (str, "Plan for this one alone: an arm, a factor, or such as 'A x B'."),
        "adjustment": (str, "step-down (the default), single-step (Dunnett's) or none."),
        "proportions": (str, "To find the smallest effects if they differ: 0.5,1."),
    },
)
AIMS = OptionPanel(
    ARMS.title,
    {name: ARMS.options[name] for name in ("contrast", "aim", "comparison", "adjustment")},
)
TESTING = OptionPanel(
    "The test",
    {
        "test": (str, "A statistic, or large-sample. By default, the design's or a new trial's."),
        "variance": (str, "Of the large-sample test: neyman or ding-feller-miratrix."),
        "sd_effect": (float, "The SD of the subjects' own effects."),
        "sd_effect_explained": (float, "The part of it that the covariates explain."),
        "margin": (float, "For non-inferiority."),
        "replicates": (int, "B, the runs in the reference set."),
        "correlation": (float, "Between two runs' allocations, in absolute value."),
    },
)
SIMULATING = OptionPanel(
    "The simulation",
    {
        "cohort_size": _COHORT_SIZE,
        "statistic": (str, "By default, the design's."),
        "predictors": (
            str,
            "Slopes per SD, such as age=2,sex=1. By default the pilot's, or equal.",
        ),
        "trials": (int, "Simulated outcomes to test. By default 2000, or 400 for more arms."),
        "runs": (int, "In each batch's reference set. By default, 999."),
        "batches": (int, "Each has its own subjects and reference set. By default, 10."),
        "compare": (bool, "Add the usual designs and one-time rerandomization. On by default."),
        "as_given": (bool, "Enroll the file's rows in order. By default, if they fill the plan."),
        "seed": (str, "Up to 64 hex digits. By default, 0."),
    },
)


# The options whose text is a list with commas between, and an example of each.
_LIST_EXAMPLES = {
    "effect": "2 or 2,3",
    "proportions": "0.5,1",
    "arms": "3 or low,high,placebo",
    "factors": "2 or aspirin,statin",
    "ratio": "1:1:2",
    "sd": "4 or 4,5",
    "cohorts": "10,20,30",
    "schedule": "10,20,30",
    "predictors": "age=2,sex=1",
}


def with_assumptions(*panels: OptionPanel) -> Callable[[Command], Command]:
    """Give a command these options. They reach its `**assumptions`, with None for any left out."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**arguments: Any) -> None:
            for name in _LIST_EXAMPLES:
                if arguments.get(name):
                    arguments[name] = _parse_list(name, arguments[name])
            command(**arguments)

        parameters = parameters_except(command, "assumptions")
        for panel in panels:
            for name, (kind, text) in panel.options.items():
                option = typer.Option(help=text, rich_help_panel=panel.title, show_default=False)
                parameters.append(option_parameter(name, kind | None, None, option))
        set_parameters(run, parameters)
        return run

    return decorate


def _parse_list(name: str, text: str) -> Any:
    try:
        if name == "predictors":
            return _parse_slopes(text)
        if name == "schedule":
            return _parse_schedule(text)
        if name in ("arms", "factors"):
            return count_or_names(text)
        if name == "ratio":
            text = text.replace(":", ",")
        return _parse_numbers(text, int if name == "cohorts" else float)
    except ValueError:
        fault = Fault(f"Write it like {_LIST_EXAMPLES[name]}", column=name)
        raise InputError("The plan is not valid", [fault]) from None


def _parse_slopes(text: str) -> dict[str, float]:
    slopes = {}
    for part in text.split(","):
        covariate, slope = part.rsplit("=", 1)
        slopes[covariate.strip()] = float(slope)
    return slopes


def _parse_schedule(text: str) -> str | list[int]:
    if text.isalpha():
        return text
    return [int(budget) for budget in text.split(",")]


def _parse_numbers(text: str, kind: Callable[[str], float]) -> float | list[float]:
    """A single number is returned by itself, and not in a list."""
    numbers = [kind(part) for part in text.split(",")]
    if len(numbers) == 1:
        return numbers[0]
    return numbers
