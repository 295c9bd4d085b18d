"""A trial's design, checked as a whole."""

from typing import Any, Self

from pydantic import ConfigDict, model_validator

from rerand import limits
from rerand.stats.design import (
    adjustment_checks,
    analyses,
    balance_checks,
    checks,
    editions,
    workload,
)
from rerand.stats.design.arms import with_factorial_arms
from rerand.stats.design.base import is_count, refuse
from rerand.stats.design.keys import DesignKeys
from rerand.stats.design.outcomes import AnalysisSpec, Outcome

_IN_THE_API = (
    "Changes only by a recorded amendment. docs/design.md describes every key.\n\n"
    "`planned_size` and `cohort_size` may stand in place of `planned_cohorts`."
)


class Design(DesignKeys):
    """The design of a trial: its arms, what is balanced and how hard, and what is measured.

    Make one with ``Design.model_validate(mapping)``, from a mapping with the structure of a design
    file. It cannot be changed afterwards. The main keys follow, and docs/design.md has them all.

    Parameters
    ----------
    name : str
        The trial's name, as it appears in addresses.
    arms : list of dict
        Two to eight arms, each with a ``name`` and optionally a ``weight``. The last is the
        control. ``factors`` may stand in its place, for a factorial trial.
    planned_cohorts : list of int
        The size of each cohort. ``planned_size`` and ``cohort_size`` may stand in its place.
    covariates : list of dict
        What the arms are balanced on. Each has a ``name`` and a ``type``, which is "continuous",
        or "categorical" with ``levels``. One with ``balance=False`` is only adjusted for.
    outcomes : list of dict, optional
        What is measured. The first is the primary outcome. ``adjust_for`` names the covariates
        that an outcome is adjusted for, which are by default all.
    balance : dict, optional
        The ``method``, the ``distance``, the ``budget`` of draws and its ``schedule``, and any
        ``strata``. By default, sequential rerandomization with 10,000 draws in all.
    analysis : dict, optional
        ``replicates`` is B, the number of runs that the test compares the real trial with.
    edition : int, optional
        Which set of defaults applies. By default, 1. Give a new design the newest, 2.

    Attributes
    ----------
    share : fractions.Fraction
        ω, the first arm's share of the subjects.
    width : int
        p, the number of coded covariates in the distance.
    columns : list of str
        The names of the coded covariates.

    Raises
    ------
    ValueError
        If a key is unknown or out of range, or if keys disagree. The message names each one.

    Notes
    -----
    By default, imbalance is the Mahalanobis distance between the arms, equation (1) of [1]_::

        M = (N_T·N_C / N) · dᵀ S⁻¹ d

    The arms have N_T and N_C of the N subjects so far, d is the difference between their covariate
    means, and S is the covariance of the covariates. With no balancing, M averages p.

    References
    ----------
    .. [1] Zhou, Ernst, Morgan, Rubin and Zhang (2018). Sequential rerandomization. Biometrika.

    Examples
    --------
    >>> from rerand.stats import Design
    >>> design = Design.model_validate(
    ...     {
    ...         "name": "pressure",
    ...         "edition": 2,
    ...         "arms": [{"name": "drug", "weight": 2}, {"name": "placebo"}],
    ...         "planned_size": 90,
    ...         "cohort_size": 30,
    ...         "covariates": [
    ...             {"name": "age", "type": "continuous"},
    ...             {"name": "smoker", "type": "categorical", "levels": ["no", "yes"]},
    ...         ],
    ...     }
    ... )
    >>> design.planned_cohorts
    (30, 30, 30)
    >>> design.share
    Fraction(2, 3)
    >>> design.columns
    ['age', 'smoker=yes']
    >>> design.balance.method
    'rerandomization'
    """

    model_config = ConfigDict(json_schema_extra={"description": _IN_THE_API})

    def __hash__(self) -> int:
        # Pydantic would hash every key, and some are dicts.
        return hash((self.name, len(self.planned_cohorts), self.balance.budget))

    def outcome(self, name: str | None) -> Outcome:
        """The outcome of this name, or with no name the primary one."""
        return analyses.find_outcome(self, name)

    def settle(self, asked: AnalysisSpec) -> AnalysisSpec:
        """The analysis with all its defaults spelled out."""
        return analyses.settle(self, asked)

    @property
    def prespecified(self) -> list[AnalysisSpec]:
        """Every analysis that the design plans, with its defaults spelled out."""
        return [self.settle(asked) for asked in analyses.planned_analyses(self)]

    def as_json(self) -> dict[str, Any]:
        """With defaults spelled out, so that a stored design never changes its meaning."""
        return self.model_dump(mode="json", exclude_none=True)

    def as_brief_json(self) -> dict[str, Any]:
        """As a person would write it: without what its edition or its factors fill in."""
        brief = self.model_dump(mode="json", exclude_defaults=True)
        if self.factors and all(arm.weight == 1 for arm in self.arms):
            del brief["arms"]
        return editions.without_defaults(brief, self.as_json())

    @model_validator(mode="before")
    @classmethod
    def _fill_in_defaults(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return with_factorial_arms(editions.with_defaults(data))

    @model_validator(mode="before")
    @classmethod
    def _plan_from_size(cls, data: Any) -> Any:
        """Turn `planned_size` and `cohort_size` into `planned_cohorts`."""
        if not isinstance(data, dict):
            return data
        if "planned_size" not in data and "cohort_size" not in data:
            return data

        keys = dict(data)
        total = keys.pop("planned_size", None)
        usual = keys.pop("cohort_size", _waiting_list_size(data))
        if "planned_cohorts" in keys or not is_count(total) or not is_count(usual):
            raise ValueError(
                "Give either planned_cohorts, or planned_size and cohort_size as whole numbers"
            )
        keys["planned_cohorts"] = even_cohorts(total, usual)
        return keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Each round of checks relies on those before it."""
        refuse(
            [*checks.arm_problems(self), *checks.column_problems(self), *checks.site_problems(self)]
        )
        refuse([*balance_checks.problems(self), *checks.analysis_problems(self)])
        refuse(adjustment_checks.problems(self))
        refuse(workload.problems(self))
        refuse(balance_checks.budget_problems(self))
        return self


def _waiting_list_size(data: dict[str, Any]) -> Any:
    """`waiting_list.cohort_size` of a design that is not yet validated, if it has one."""
    waiting_list = data.get("waiting_list")
    if isinstance(waiting_list, dict):
        return waiting_list.get("cohort_size")
    return None


def even_cohorts(total: int, usual: int) -> list[int]:
    """Cohorts of the usual size. A remainder under half of it joins the last one."""
    nearest_count = (2 * total + usual) // (2 * usual)
    count = max(1, nearest_count)
    if count > limits.PLANNED_COHORTS:
        raise ValueError(f"A plan is limited to {limits.PLANNED_COHORTS:,} cohorts")
    earlier = [usual] * (count - 1)
    return [*earlier, total - sum(earlier)]
