"""What a simulation tells of each arm and each contrast, where a design has more than two slots."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from rerand.stats.arrays import Arms, Floats
from rerand.stats.design import Design
from rerand.stats.planning.forecasting.estimates import Estimate, mean_of, rate_of
from rerand.stats.planning.forecasting.hypotheses import Hypotheses
from rerand.stats.planning.forecasting.scenario import Study

ArmTally = dict[str, list[float]]
"""One batch's figures, each with a value for every arm."""
Figures = Mapping[str, Any]
"""Some figures by name, as plain JSON."""


class SimulatedArm(BaseModel):
    name: str
    share: float = Field(description="The chance that the design states")
    size: Estimate = Field(description="Its mean number of subjects")
    size_sd: Estimate = Field(description="How much that varies from trial to trial")
    lowest_chance: Estimate = Field(description="Of this arm, among a trial's subjects")
    highest_chance: Estimate


class SimulatedContrast(BaseModel):
    name: str
    effect: float = Field(description="Its true value: a difference, or a hazard ratio")
    power: Estimate = Field(description="Rejections, after the adjustment for their number")
    level: Estimate | None = Field(description="The same with no effect, or at a margin")


class SimulatedTests(BaseModel):
    alike: Estimate = Field(description="The power of the test that all arms are alike")
    alike_level: Estimate | None = Field(description="Its rejections with no effect in anyone")
    comparisons: list[SimulatedContrast]
    any: Estimate = Field(description="The power to find at least one comparison that is sought")
    all: Estimate = Field(description="The power to find them all")
    level: Estimate | None = Field(
        description="The family-wise error with no effect in anyone, or with every arm at a margin"
    )
    false_findings: Estimate | None = Field(
        description="The family-wise error under the given effects, if a comparison has none"
    )


def shows_arms(design: Design) -> bool:
    return len(design.slots) > 2


def arm_tally(arms: Arms, arm_count: int, even_chances: Sequence[float] | None) -> ArmTally:
    """From some runs. `even_chances` are those of every subject, if the method makes them so."""
    tally: ArmTally = {"size": [], "size_sd": [], "lowest_chance": [], "highest_chance": []}
    for arm in range(arm_count):
        in_arm = arms == arm
        sizes = in_arm.sum(axis=1)
        lowest, highest = [even_chances[arm]] * 2 if even_chances else _extreme_chances(in_arm)
        tally["size"].append(float(sizes.mean()))
        tally["size_sd"].append(float(sizes.std()))
        tally["lowest_chance"].append(lowest)
        tally["highest_chance"].append(highest)
    return tally


def even_chances_of(design: Design) -> list[float] | None:
    if not design.has_exact_chances:
        return None
    return [float(share) for share in design.shares]


def mean_figures(rounds: Sequence[Figures]) -> Figures:
    return {key: np.mean([each[key] for each in rounds], axis=0).tolist() for key in rounds[0]}


def simulated_arms(design: Design, batches: Sequence[Figures]) -> list[SimulatedArm] | None:
    """From one design's figures in each batch."""
    if not shows_arms(design):
        return None
    tallies: list[ArmTally] = [batch["arms"] for batch in batches]
    arms = []
    for arm, (name, share) in enumerate(zip(design.arm_names, design.shares, strict=True)):
        figures = {key: mean_of([tally[key][arm] for tally in tallies]) for key in tallies[0]}
        arms.append(SimulatedArm(name=name, share=float(share), **figures))
    return arms


def simulated_tests(
    study: Study, with_effect: Sequence[Figures], under_null: Sequence[Figures], trials: int
) -> SimulatedTests:
    """From each batch's figures. Those under the null hypothesis may not have been simulated."""
    hypotheses = Hypotheses.at(study, study.scenario.effect or 0)

    def rate(batches: Sequence[Figures], key: str) -> Estimate:
        return rate_of([figures[key] for figures in batches], trials)

    def contrast_rate(batches: Sequence[Figures], index: int) -> Estimate:
        return rate_of([figures["contrasts"][index] for figures in batches], trials)

    comparisons = [
        SimulatedContrast(
            name=contrast.name,
            effect=hypotheses.values[index],
            power=contrast_rate(with_effect, index),
            level=contrast_rate(under_null, index) if under_null else None,
        )
        for index, contrast in enumerate(hypotheses.contrasts)
    ]
    null_is_alike = bool(under_null) and not study.analysis.margin
    return SimulatedTests(
        alike=rate(with_effect, "alike"),
        alike_level=rate(under_null, "alike") if null_is_alike else None,
        comparisons=comparisons,
        any=rate(with_effect, "any"),
        all=rate(with_effect, "all"),
        level=rate(under_null, "wrong") if under_null else None,
        false_findings=None if hypotheses.are_false.all() else rate(with_effect, "wrong"),
    )


def _extreme_chances(in_arm: np.ndarray) -> list[float]:
    """The lowest and the highest chance of an arm, from its indicators in some runs.

    The two subjects are picked on half of the runs and measured on the other half. On the same
    runs, noise would pass for a difference.
    """
    if len(in_arm) < 2:
        return [float(in_arm.mean())] * 2
    first, second = (half.mean(axis=0) for half in np.array_split(in_arm, 2))
    extremes: Floats = np.zeros(2)
    for picking, measuring in ((first, second), (second, first)):
        extremes += measuring[[picking.argmin(), picking.argmax()]] / 2
    chances: list[float] = extremes.tolist()
    return chances
