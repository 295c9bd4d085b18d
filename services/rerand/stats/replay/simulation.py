"""Many runs of a trial on given cohorts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rerand.stats.allocation.coding import CodedCohort, Columns, code_columns
from rerand.stats.arrays import pack
from rerand.stats.design import Design
from rerand.stats.design.amending import check_amendment
from rerand.stats.replay.engine import Engine, Step
from rerand.stats.replay.reference import Reference
from rerand.stats.replay.runs import Runs, _fell_back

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
) -> Runs:
    """Allocate a whole trial `runs` times, just as the service would.

    Each run follows its own history of distances, thresholds and counts. The result depends on
    the design, the cohorts and the seed, and not on `threads`; more runs only add rows.

    Args:
        design: The trial's design.
        cohorts: For each cohort, a mapping of column name to values, such as a DataFrame.
            None and NaN are missing values. Columns that the design does not name are ignored.
        runs: How many runs. A test with B replicates needs B + 1.
        seed: 32 bytes. With a trial's revealed seed, row 0 is that trial.
        threads: How many threads share the runs.
        amendments: The amended designs, each under the number of its first cohort, from 1.

    Raises:
        ValueError: If a cohort does not fit the design, naming each row and column.

    References:
        Zhou, Ernst, Morgan, Rubin and Zhang (2018). Sequential rerandomization. Biometrika.
    """
    if runs < 1 or threads < 1:
        raise ValueError("runs and threads must be at least 1")
    coded = []
    for number, cohort in enumerate(cohorts, 1):
        if amended := (amendments or {}).get(number):
            check_amendment(design, amended)
            design = amended
        coded.append(CodedCohort(design, code_columns(design, cohort, number)))
    if not coded:
        raise ValueError("There must be at least one cohort")
    return replay(coded, seed, range(runs), threads)


def replay(cohorts: Sequence[CodedCohort], seed: bytes, runs: range, threads: int = 1) -> Runs:
    """The runs with these numbers, on cohorts that are already coded."""
    shape, subjects = (len(runs), len(cohorts)), sum(map(len, cohorts))
    result = Runs(
        assignments=np.empty((len(runs), subjects), np.int8),
        distances=np.empty(shape),
        thresholds=np.empty(shape),
        draws=np.empty(shape, np.int64),
        budgets=np.empty(len(cohorts), np.int64),
        groups=np.empty(subjects, np.int64),
    )
    for k, step in enumerate(_steps(cohorts, seed, runs, threads)):
        stage = step.stage
        result.assignments[:, stage.enrolled : stage.total] = step.assignments
        result.groups[stage.enrolled : stage.total] = np.add(stage.partners(), stage.enrolled)
        result.distances[:, k] = step.distances
        result.thresholds[:, k] = step.thresholds
        result.draws[:, k] = step.draws
        result.budgets[k] = stage.allowance.budget
    return result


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
    for step in _steps(cohorts, seed, runs, threads):
        byte, bit = divmod(step.stage.enrolled, 8)
        packed = pack(np.pad(step.assignments, ((0, 0), (bit, 0))))
        block.packed[:, byte : byte + packed.shape[1]] |= packed
        block.distances[:] = step.distances
        block.fallbacks[:] += _fell_back(step.distances, step.thresholds)


def _steps(
    cohorts: Iterable[CodedCohort], seed: bytes, runs: range, threads: int
) -> Iterator[Step]:
    engine = Engine(seed, runs, algorithm=1)
    with ThreadPoolExecutor(threads) as pool:
        for cohort in cohorts:
            stage = engine.stages.next(cohort)
            if threads == 1:
                yield engine.advance(stage)
            else:
                yield engine.advance(stage, pieces=threads * _PIECES_PER_THREAD, mapper=pool.map)
