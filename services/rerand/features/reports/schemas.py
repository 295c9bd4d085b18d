"""What is answered about a trial's balance."""

from pydantic import BaseModel, Field

from rerand.features.cohorts.schemas import BalanceView


class ArmMeans(BaseModel):
    name: str
    closed: bool
    size: int
    means: dict[str, float | None] = Field(
        description="By coded covariate, of those who have a value. A level's is its share"
    )


class ArmDifferences(BaseModel):
    """How far an arm is from the control, or one level of a factorial's factor from the other."""

    arms: tuple[str, str] = Field(description="The names of the two")
    differences: dict[str, float] = Field(
        description="The first's mean less the second's, in standard deviations over everyone"
    )
    chance: float = Field(
        description="Plain randomization keeps such a difference within this 19 times in 20"
    )

    @property
    def largest(self) -> tuple[str, float]:
        """The covariate in which the two differ most, and the size of that difference."""
        covariate = max(self.differences, key=lambda name: abs(self.differences[name]))
        return covariate, abs(self.differences[covariate])


class BalanceSummary(BaseModel):
    """Of everyone who is allocated, with their covariates as randomized."""

    through_cohort: int
    latest: BalanceView = Field(description="Of that cohort")
    arms: list[ArmMeans]
    comparisons: list[ArmDifferences] = Field(description="Those whose arms all have somebody")
    ranges: dict[str, float] = Field(
        description="The largest difference between any two arms, in standard deviations"
    )
