"""Many runs of a trial on given cohorts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rerand.stats.allocation.algorithms import newest_algorithm
from rerand.stats.allocation.coding import CodedCohort, Columns, code_columns
from rerand.stats.design import Design
from rerand.stats.design.amending import check_amendment
from rerand.stats.replay.engine import CohortResult, Engine
from rerand.stats.replay.reference import Reference
from rerand.stats.replay.runs import Runs, fell_back, runs_of

_PIECES_PER_THREAD = 4
"""Runs differ in length, so smaller pieces keep every thread busy to the end."""


def simulate(
    design: Design,
    cohorts: Iterable[Columns],
    *,
    runs: int = 10_000,
    seed: bytes = bytes(32),
    threads: int = 1,
    amendments: Mapping[int, Design] | None = None,
    algorithm: int = 1,
) -> Runs:
    """Allocate a whole trial `runs` times, just as the service would.

    Each run follows its own history of distances, thresholds and counts. The result depends on
    the design, the cohorts and the seed, and not on `threads`. More runs only add rows.

    Parameters
    ----------
    design : Design
        The trial's design.
    cohorts : iterable of mappings
        For each cohort, a mapping of column name to values, such as a DataFrame. None and NaN are
        missing values. Columns that the design does not name are ignored.
    runs : int, optional
        How many runs. A test with B replicates needs B + 1.
    seed : bytes, optional
        32 bytes. With a trial's revealed seed, row 0 is that trial.
    threads : int, optional
        How many threads share the runs.
    amendments : mapping of int to Design, optional
        The amended designs, each under the number of its first cohort, from 1.
    algorithm : int, optional
        The number of the algorithm, as a trial records it. The default stays 1, so that a script
        gives the same result in every release.

    Returns
    -------
    Runs
        The arms, distances, thresholds and numbers of draws, with a row for each run.

    Raises
    ------
    ValueError
        If a cohort does not fit the design, naming each row and column, or if the algorithm is
        unknown.

    Notes
    -----
    By default, cohort k is drawn at random until the Mahalanobis distance M_k between the arms,
    over all N_k subjects so far, is below a threshold. By Lemma 1 of [1]_, about one draw in s_k
    gets below::

        a_k = (n_k / N_k) · Q(1 / s_k)

    The cohort has n_k subjects, and Q is the quantile function of the non-central χ² with p degrees
    of freedom and non-centrality (N_{k-1} / n_k)·M_{k-1}. docs/method.md has the reasons.

    References
    ----------
    .. [1] Zhou, Ernst, Morgan, Rubin and Zhang (2018). Sequential rerandomization. Biometrika.

    Examples
    --------
    With no balancing, M would average 2, the number of covariates.

    >>> import numpy as np
    >>> from rerand.stats import Design, simulate
    >>> design = Design.model_validate(
    ...     {
    ...         "name": "pressure",
    ...         "edition": 2,
    ...         "arms": [{"name": "drug"}, {"name": "placebo"}],
    ...         "planned_cohorts": [30, 30],
    ...         "covariates": [
    ...             {"name": "age", "type": "continuous"},
    ...             {"name": "weight", "type": "continuous"},
    ...         ],
    ...         "balance": {"budget": 100},
    ...     }
    ... )
    >>> random = np.random.default_rng(0)
    >>> cohorts = [
    ...     {"age": random.normal(60, 10, 30), "weight": random.normal(80, 15, 30)}
    ...     for _ in range(2)
    ... ]
    >>> runs = simulate(design, cohorts, runs=1000)
    >>> runs.arms.shape
    (1000, 60)
    >>> runs.budgets.tolist()
    [10, 90]
    >>> round(float(runs.distances[:, -1].mean()), 2)
    0.01
    """
    if runs < 1 or threads < 1:
        raise ValueError("runs and threads must be at least 1")
    amendments = amendments or {}
    coded = []
    for number, cohort in enumerate(cohorts, 1):
        amended = amendments.get(number)
        if amended:
            check_amendment(design, amended)
            design = amended
        coded.append(CodedCohort(design, code_columns(design, cohort, number)))
    if not coded:
        raise ValueError("There must be at least one cohort")
    return replay(coded, seed, range(runs), threads, algorithm=algorithm)


def replay(
    cohorts: Sequence[CodedCohort],
    seed: bytes,
    runs: range,
    threads: int = 1,
    *,
    algorithm: int | None = None,
) -> Runs:
    """The runs with these numbers, on coded cohorts. By default, as a new trial would have them."""
    if algorithm is None:
        algorithm = newest_algorithm()
    subjects = sum(len(cohort) for cohort in cohorts)
    by_cohort = (len(runs), len(cohorts))
    arms = np.empty((len(runs), subjects), np.int8)
    distances = np.empty(by_cohort)
    thresholds = np.empty(by_cohort)
    draws = np.empty(by_cohort, np.int64)
    budgets = np.empty(len(cohorts), np.int64)
    groups = np.empty(subjects, np.int64)

    engine = Engine(seed, runs, algorithm=algorithm)
    for index, result in enumerate(_allocate_each(engine, cohorts, threads)):
        stage = result.stage
        members = slice(stage.enrolled, stage.total)
        arms[:, members] = result.arms
        groups[members] = np.add(stage.partners(), stage.enrolled)
        distances[:, index] = result.distances
        thresholds[:, index] = result.thresholds
        draws[:, index] = result.draws
        budgets[index] = stage.allowance.budget
    return runs_of(
        arms,
        arm_count=len(cohorts[0].design.arms),
        distances=distances,
        thresholds=thresholds,
        draws=draws,
        budgets=budgets,
        groups=groups,
    )


def replay_into(
    block: Reference,
    cohorts: Iterable[CodedCohort],
    seed: bytes,
    runs: range,
    threads: int = 1,
    *,
    algorithm: int,
) -> None:
    """Fill an empty reference set with these runs, packing each cohort as it comes."""
    engine = Engine(seed, runs, algorithm=algorithm)
    for result in _allocate_each(engine, cohorts, threads):
        block.add_cohort(result.stage.enrolled, result.arms)
        block.distances[:] = result.distances
        block.fallbacks[:] += fell_back(result.distances, result.thresholds)


def _allocate_each(
    engine: Engine, cohorts: Iterable[CodedCohort], threads: int
) -> Iterator[CohortResult]:
    with ThreadPoolExecutor(threads) as pool:
        for cohort in cohorts:
            stage = engine.stages.next(cohort)
            if threads == 1:
                yield engine.advance(stage)
            else:
                yield engine.advance(stage, pieces=threads * _PIECES_PER_THREAD, mapper=pool.map)
