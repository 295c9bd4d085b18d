"""Runs of a trial, advanced one cohort at a time on the kernel.

The service allocates with run 0 and the test replays runs 1 to B, through this same code.
"""

import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from rerand.stats import budgets, kernel, rules
from rerand.stats.arrays import Arms, Floats, Ints, Words, unpack
from rerand.stats.design import Design
from rerand.stats.record import Allocation, Draws
from rerand.stats.sampler import shape_of
from rerand.stats.whitening import Whitener

Mapper = Callable[[Callable[[slice], None], Iterable[slice]], Iterable[Any]]


@dataclass(frozen=True)
class Step:
    """One cohort's result in every run."""

    stage: kernel.Stage
    allowance: budgets.Allowance
    words: Words
    distances: Floats
    thresholds: Floats
    draws: Ints
    accepted: Ints

    @property
    def arms(self) -> Arms:
        return unpack(self.words.view(np.uint8), self.stage.shape.size)


class Engine:
    """The state of some runs between cohorts. Its size does not grow with the subjects."""

    def __init__(self, design: Design, seed: bytes, runs: range) -> None:
        if not isinstance(seed, bytes) or len(seed) != rules.SEED_BYTES:
            raise ValueError(f"seed must be {rules.SEED_BYTES} bytes")
        self.design, self.runs, self._seed = design, runs, seed
        self.sizes: list[int] = []
        self.whitener = Whitener.empty(design)
        self.sums = np.zeros((len(runs), len(self.whitener.totals)))
        self.distances = np.zeros(len(runs))

    def advance(self, coded: Floats, *, pieces: int = 1, mapper: Mapper = map) -> Step:
        """Allocate the next cohort in every run. `mapper` may spread the pieces over threads."""
        size, runs, enrolled = len(coded), len(self.runs), int(self.whitener.totals[0])
        self.sizes.append(size)
        allowance = budgets.allowance(self.design, self.sizes)
        features, projection = self.whitener.add(self.design, coded)
        rows = features @ projection
        shape = shape_of(size, self.design.share)
        stage = kernel.Stage(
            shape,
            enrolled + size,
            allowance.cap,
            rows,
            projection,
            features,
            kernel.tables_for(rows),
        )
        step = Step(
            stage,
            allowance,
            words=np.empty((runs, shape.words), np.uint64),
            distances=np.empty(runs),
            thresholds=np.empty(runs),
            draws=np.empty(runs, np.int64),
            accepted=np.empty(runs, np.int64),
        )

        def allocate(part: slice) -> None:
            step.thresholds[part] = rules.threshold(
                rows.shape[1], size, enrolled, self.distances[part], allowance.budget
            )
            if not (step.thresholds[part] > 0).all():
                raise ArithmeticError("A threshold could not be computed")
            kernel.search(
                stage,
                kernel.scratch_for(stage),
                rules.keys(self._seed, self.runs[part], len(self.sizes)),
                self._chances(stage, self.sums[part]),
                step.thresholds[part],
                self.sums[part],
                step.words[part],
                step.distances[part],
                step.draws[part],
                step.accepted[part],
            )

        edges = np.linspace(0, runs, min(pieces, runs) + 1).astype(int).tolist()
        list(mapper(allocate, [slice(*pair) for pair in pairwise(edges)]))
        self.distances = step.distances
        return step

    def advance_on_record(self, coded: Floats) -> Allocation:
        """Allocate the next cohort, and keep every draw of the first run."""
        sums, previous = self.sums[:1].copy(), float(self.distances[0])
        step = self.advance(coded)
        stage, size = step.stage, len(coded)
        words = np.empty((step.draws[0], stage.shape.words), np.uint64)
        distances = np.empty(len(words))
        keys = rules.keys(self._seed, self.runs[:1], len(self.sizes))
        chance = float(self._chances(stage, sums)[0])
        kernel.list_draws(stage, kernel.scratch_for(stage), keys, chance, sums, words, distances)
        return Allocation(
            size=size,
            rank=stage.rows.shape[1],
            allowance=step.allowance,
            previous=previous,
            threshold=float(step.thresholds[0]),
            draws=Draws(distances, words.view(np.uint8)[:, : (size + 7) // 8]),
            accepted=int(step.accepted[0]),
        )

    def save(self) -> bytes:
        """The state, without the seed, for `restore` to go on from."""
        buffer = io.BytesIO()
        np.savez(
            buffer,
            sizes=self.sizes,
            sums=self.sums,
            distances=self.distances,
            **vars(self.whitener),
        )
        return buffer.getvalue()

    def restore(self, saved: bytes) -> None:
        with np.load(io.BytesIO(saved)) as state:
            self.sizes = state["sizes"].tolist()
            self.sums, self.distances = state["sums"], state["distances"]
            self.whitener = Whitener(state["origin"], state["totals"], state["factor"])

    def _chances(self, stage: kernel.Stage, sums: Floats) -> Floats:
        size = stage.shape.size
        return rules.chance_of_larger_count(self.design.share, size, stage.total - size, sums[:, 0])


def warm_up() -> None:
    """Compile the kernel now, or load it from the cache, so that no cohort waits for that."""
    design = Design.model_validate(
        {
            "name": "warm-up",
            "arms": [{"name": "a"}, {"name": "b"}],
            "planned_cohorts": [20],
            "covariates": [{"name": "x", "type": "continuous"}],
        }
    )
    Engine(design, bytes(32), range(1)).advance_on_record(np.arange(20.0)[:, None])
