"""Runs of a trial, advanced one cohort at a time on the kernel.

The service allocates with run 0 and the test replays runs 1 to B, through this same code.
"""

import io
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from rerand.stats import rules
from rerand.stats.allocation import plain
from rerand.stats.allocation.budgets import Budgets
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.moments import Moments
from rerand.stats.allocation.record import Allocation
from rerand.stats.allocation.stage import Past, Stage, Stages
from rerand.stats.arrays import Arms, Floats, Ints, Words, unpack
from rerand.stats.design import Design
from rerand.stats.kernel import search
from rerand.stats.kernel.sampler import shape_of
from rerand.stats.kernel.screen import screen_for

Mapper = Callable[[Callable[[slice], None], Iterable[slice]], Iterable[Any]]


@dataclass(frozen=True)
class Step:
    """One cohort's result in every run."""

    stage: Stage
    assignments: Arms
    distances: Floats
    thresholds: Floats
    draws: Ints
    accepted: Ints


class Slots:
    """A stage as the kernel takes it, and the way back from its bits to subjects."""

    def __init__(self, stage: Stage) -> None:
        self.stage, (firsts, seconds) = stage, stage.pairs.T
        shape = shape_of([len(group) for group in stage.groups], len(firsts), stage.design.share)
        self._places = np.empty(stage.size, np.int64)
        for start, members in zip(shape.starts, [*stage.groups, firsts], strict=False):
            self._places[members] = 64 * start + np.arange(len(members))
        self._places[seconds] = self._places[firsts]
        self._flipped = np.isin(np.arange(stage.size), seconds).astype(np.int8)
        slots = np.zeros((64 * shape.starts[-1], stage.rows.shape[1]))
        np.add.at(slots, self._places, stage.rows * (1 - 2 * self._flipped[:, None]))
        self.layout = search.Layout(shape, slots, stage.edges, stage.total, stage.allowance.cap)
        self.base = self._flipped @ stage.rows

    def runs(self, past: Past, keys: Words) -> search.Runs:
        criterion = self.stage.design.method.criterion(self.stage, past)
        if np.isnan(criterion.thresholds).any() or np.isnan(criterion.weights).any():
            raise ArithmeticError("A threshold could not be computed")
        treated = past.treated + len(self.stage.pairs)
        return search.Runs(
            keys,
            past.chances,
            past.sums + self.base,
            treated,
            criterion.thresholds,
            criterion.weights,
        )

    def words(self, count: int) -> Words:
        return np.empty((count, self.layout.shape.starts[-1]), np.uint64)

    def arms(self, words: Words) -> Arms:
        if len(self.stage.groups) == 1 and not self.stage.pairs.size:
            return unpack(words.view(np.uint8), self.stage.size)
        bits = unpack(words.view(np.uint8), 64 * words.shape[1])
        return bits.take(self._places, axis=1) ^ self._flipped


class Engine:
    """The state of some runs between cohorts. Its size does not grow with the subjects."""

    def __init__(self, seed: bytes, runs: range, *, algorithm: int) -> None:
        if not isinstance(seed, bytes) or len(seed) != rules.SEED_BYTES:
            raise ValueError(f"seed must be {rules.SEED_BYTES} bytes")
        self.runs, self._seed = runs, seed
        self.stages = Stages()
        self.sums = np.zeros((len(runs), 0, 0))
        self.distances = np.zeros(len(runs))

    @property
    def cohorts(self) -> int:
        return len(self.stages.budgets.sizes)

    def advance(self, stage: Stage, *, pieces: int = 1, mapper: Mapper = map) -> Step:
        """Allocate the next cohort in every run. `mapper` may spread the pieces over threads."""
        count, method, slots = len(self.runs), stage.design.method, Slots(stage)
        self.sums = stage.widen(self.sums)
        projected = search.project(self.sums, stage.projection)
        reach = np.sqrt(((projected + slots.base) ** 2).sum(axis=1).max())
        screen = screen_for(slots.layout.slots, reach)
        step = Step(
            stage,
            assignments=np.empty((count, stage.size), np.int8),
            distances=np.empty(count),
            thresholds=np.empty(count),
            draws=np.empty(count, np.int64),
            accepted=np.empty(count, np.int64),
        )

        def allocate(part: slice) -> None:
            past = stage.past(self.sums[part], projected[part], self.distances[part])
            runs = slots.runs(past, rules.keys(self._seed, self.runs[part], stage.number))
            words, scratch = slots.words(len(runs.keys)), search.scratch_for(slots.layout)
            found = (step.distances[part], step.draws[part], step.accepted[part])
            search.search(slots.layout, screen, runs, scratch, words, *found)
            arms = slots.arms(words)
            if method.revises_first_draw:
                arms, step.draws[part] = method.finish(stage, past, arms, runs.keys)
                step.accepted[part] = step.draws[part] - 1
                step.distances[part] = plain.distances(stage, past, runs.weights, arms)
            step.assignments[part], step.thresholds[part] = arms, runs.thresholds
            search.add_first_arm(
                self.sums[part], step.assignments[part], stage.features, stage.strata
            )

        edges = np.linspace(0, count, min(pieces, count) + 1).astype(int).tolist()
        list(mapper(allocate, [slice(*pair) for pair in pairwise(edges)]))
        self.distances = step.distances
        return step

    def advance_on_record(self, stage: Stage, witness: plain.Witness) -> Allocation:
        """Allocate the next cohort, and show the witness every draw of the first run."""
        sums, slots, method = stage.widen(self.sums)[:1].copy(), Slots(stage), stage.design.method
        past = stage.past(sums, search.project(sums, stage.projection), self.distances[:1])
        runs = slots.runs(past, rules.keys(self._seed, self.runs[:1], stage.number))
        step, scratch = self.advance(stage), search.scratch_for(slots.layout)

        for numbers in plain.batches(stage, 1 if method.revises_first_draw else int(step.draws[0])):
            words, distances = slots.words(len(numbers)), np.empty(len(numbers))
            search.list_draws(slots.layout, runs, scratch, numbers.start, words, distances)
            arms = slots.arms(words)
            if method.revises_first_draw:
                arms = np.array(method.walk(stage, past, arms[0], runs.keys))
                distances = plain.distances(stage, past, runs.weights, arms)
            witness(arms, distances)
        return Allocation(
            stage,
            previous=float(past.previous[0]),
            threshold=float(step.thresholds[0]),
            weights=runs.weights[0],
            draws=int(step.draws[0]),
            accepted=int(step.accepted[0]),
            distance=float(distances[-1] if method.revises_first_draw else step.distances[0]),
            arms=step.assignments[0],
        )

    def share_histories(self, runs: int) -> None:
        self.sums = np.repeat(self.sums[::runs], runs, axis=0)
        self.distances = np.repeat(self.distances[::runs], runs)

    def save(self) -> bytes:
        """The state, without the seed, for `restore` to go on from."""
        moments = vars(self.stages.moments)
        arrays: dict[str, Any] = {k: v for k, v in moments.items() if isinstance(v, np.ndarray)}
        rest = [{k: v for k, v in moments.items() if k not in arrays}, vars(self.stages.budgets)]
        text = np.frombuffer(json.dumps(rest).encode(), np.uint8)
        np.savez_compressed(
            buffer := io.BytesIO(), rest=text, sums=self.sums, distances=self.distances, **arrays
        )
        return buffer.getvalue()

    def restore(self, saved: bytes) -> None:
        with np.load(io.BytesIO(saved)) as state:
            arrays = dict(state)
        moments, budgets = json.loads(arrays.pop("rest").tobytes())
        self.sums, self.distances = arrays.pop("sums"), arrays.pop("distances")
        self.stages = Stages(Moments(**moments, **arrays), Budgets(**budgets))


def warm_up() -> None:
    """Compile the kernel now, or load it from the cache, so that no cohort waits for that."""
    plan = {"name": "warm-up", "arms": [{"name": "a"}, {"name": "b"}], "planned_cohorts": [20]}
    plan["covariates"] = [{"name": name, "type": "continuous"} for name in "xy"]
    bounds = {"distance": "euclidean", "rule": "intersection"}
    for balance in ({"distance": "euclidean"}, bounds, {"method": "pair-switching"}):
        cohort = CodedCohort(Design.model_validate(plan | {"balance": balance}), np.eye(20)[:, :2])
        engine = Engine(bytes(32), range(1), algorithm=1)
        engine.advance_on_record(engine.stages.next(cohort), lambda *_: None)
