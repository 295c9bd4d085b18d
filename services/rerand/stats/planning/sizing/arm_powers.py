"""Every power of a plan with more than two arms, as its answer lists them."""

import math

from pydantic import BaseModel, Field

from rerand.stats.planning.sizing.arms import Adjustment, Aim
from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.many_arms import ManyArmFormula


class PlannedArm(BaseModel):
    name: str
    subjects: int
    effect: float = Field(description="Against the control: a difference, or a hazard ratio")


class ComparisonPower(BaseModel):
    name: str
    kind: str = Field(description="pair, weighted, main-effect or interaction")
    effect: float = Field(description="A difference, or a hazard ratio")
    power: float | None = Field(description="After adjustment. Null if it has no effect to find")
    single_step_power: float | None = Field(
        description="With no help from stepping down, as if no other comparison had an effect"
    )
    sought: bool = Field(description="Whether `each`, `any` and `all` count it")


class ArmPowers(BaseModel):
    aim: Aim = Field(description="Which of these powers is the plan's")
    adjustment: Adjustment
    non_inferiority: bool = Field(description="Whether the comparisons have a margin")
    critical_value: float = Field(description="That the largest statistic must pass")
    arms: list[PlannedArm]
    comparisons: list[ComparisonPower]
    each: float = Field(description="The least power among the comparisons that are sought")
    any: float = Field(description="The chance of finding at least one of those")
    all: float = Field(description="The chance of finding all of those")
    alike: float = Field(description="The power of the test that all arms are alike")

    @property
    def sought(self) -> list[ComparisonPower]:
        return [comparison for comparison in self.comparisons if comparison.sought]

    @property
    def aim_in_words(self) -> str:
        """It completes "The power to find"."""
        sought = self.sought
        if self.aim == "alike":
            return "that the arms are not all alike"
        if self.non_inferiority and sought[0].kind != "interaction":
            return f"non-inferiority for {self._sought_in_words('comparisons')}"
        if len(sought) == 1:
            return f"the effect of {sought[0].name}"
        are_main_effects = {comparison.kind for comparison in sought} == {"main-effect"}
        return self._sought_in_words("main effects" if are_main_effects else "effects")

    def _sought_in_words(self, plural: str) -> str:
        sought = self.sought
        if len(sought) == 1:
            return sought[0].name
        if self.aim == "all" and len(sought) == 2:
            return f"both {plural}"
        how_many = {"each": "each", "any": "at least one", "all": "all"}[self.aim]
        return f"{how_many} of the {len(sought)} {plural}"

    @property
    def adjustment_in_words(self) -> str:
        if self.adjustment == "none" or len(self.comparisons) == 1:
            return "with no adjustment"
        return f"after {self.adjustment} adjustment for {len(self.comparisons)} comparisons"

    def joint_powers(self) -> dict[str, float]:
        """The powers that belong to no one comparison, by their names in a table."""
        powers = {}
        if len(self.sought) > 1:
            are_all = len(self.sought) == len(self.comparisons)
            among = "these" if are_all else "those marked *"
            powers = {f"At least one of {among}": self.any, f"All of {among}": self.all}
        return powers | {"The test that all arms are alike": self.alike}

    def label(self, comparison: ComparisonPower) -> str:
        """Its name in that table."""
        is_marked = comparison.sought and len(self.sought) < len(self.comparisons)
        return f"{comparison.name} *" if is_marked else comparison.name


def arm_powers(assumed: Assumptions, n: float, sizes: tuple[int, ...]) -> ArmPowers:
    """For a trial of n, whose arms round to these sizes."""
    formula = ManyArmFormula.of(assumed, n)
    effect = assumed.effect or 0
    rejections = formula.rejections(n, effect)
    sought = formula.sought(effect)
    has_effect = formula.has_effect(effect)
    steps = formula.contrast_effects(effect)

    comparisons = []
    for index, contrast in enumerate(formula.contrasts):
        is_shown = has_effect[index] or index in sought
        comparison = ComparisonPower(
            name=contrast.name,
            kind=contrast.kind,
            effect=_tidied(math.exp(steps[index]) if assumed.event_rate else steps[index]),
            power=rejections.each[index] if is_shown else None,
            single_step_power=rejections.single_step[index] if is_shown else None,
            sought=index in sought,
        )
        comparisons.append(comparison)

    effects = assumed.arm_effects(effect, assumed.arm_count, assumed.factor_count)
    arms = [
        PlannedArm(name=name, subjects=size, effect=_tidied(arm_effect))
        for name, size, arm_effect in zip(assumed.arm_names, sizes, effects, strict=True)
    ]
    return ArmPowers(
        aim=assumed.aim or "each",
        adjustment=assumed.settled_adjustment,
        non_inferiority=bool(assumed.margin),
        critical_value=formula.critical_value(n, effect),
        arms=arms,
        comparisons=comparisons,
        each=min(rejections.each[index] for index in sought),
        any=rejections.any,
        all=rejections.all,
        alike=formula.alike_power(n, effect),
    )


def _tidied(effect: float) -> float:
    """As it was typed, without the rounding errors of its way through the arms' means."""
    return float(f"{effect:.12g}")
