"""The arms of a plan, what is compared among them, and which power the size is for."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Annotated, Literal, Self

from pydantic import Field

from rerand import limits
from rerand.stats.design.arms import (
    Contrast,
    ContrastKeys,
    Factor,
    against_control,
    contrast_from,
    factorial_arm_names,
    factorial_contrasts,
)
from rerand.stats.design.base import Positive, repeats
from rerand.stats.planning.sizing.expectation import Expectation, Real, unless_none
from rerand.text import Label, fold

Aim = Literal["each", "any", "all", "alike"]
Adjustment = Literal["step-down", "single-step", "none"]
_LEAST_SHARE = 0.001
_Arms = (
    Annotated[int, Field(strict=True, ge=2, le=limits.ARMS)]
    | Annotated[tuple[Label, ...], Field(min_length=2, max_length=limits.ARMS)]
)
_Factors = (
    Annotated[int, Field(strict=True, ge=2, le=limits.FACTORS)]
    | Annotated[tuple[Label, ...], Field(min_length=2, max_length=limits.FACTORS)]
)
_Ratio = Annotated[tuple[Positive, ...], Field(min_length=2, max_length=limits.ARMS)]
_Contrasts = Annotated[tuple[ContrastKeys, ...], Field(min_length=1, max_length=limits.CONTRASTS)]
_ONLY_WITH_MANY_ARMS = ("contrasts", "aim", "comparison", "adjustment")


class Aims(Expectation):
    """What more than two arms are to find. Formulas and simulations share it."""

    contrasts: _Contrasts | None = unless_none(
        "As in a design. By default each arm against the control, or a factorial's effects"
    )
    aim: Aim | None = unless_none(
        "The power to plan for: of `each` comparison that has an effect (the default), of `any` "
        "or `all` of them, or of the test that all arms are `alike`"
    )
    comparison: Annotated[str, Field(max_length=1000)] | None = unless_none(
        "Plan for this comparison alone: its name, or that of the arm set against the control"
    )
    adjustment: Adjustment | None = unless_none(
        "For the number of comparisons. By default `step-down`, as in the trial's analysis. "
        "`single-step` is Dunnett's, whose power does not depend on the other arms' effects"
    )


class PlannedArms(Aims):
    """Two arms need only `share`."""

    share: Annotated[Real, Field(ge=0.001, le=0.999)] = Field(0.5, description="Of the first arm")
    arms: _Arms | None = unless_none("How many, or their names. The last is the control")
    factors: _Factors | None = unless_none("For a factorial: how many, or their names")
    ratio: _Ratio | None = unless_none("A weight for each arm. By default, they are equal")

    @property
    def factor_count(self) -> int:
        return _count(self.factors)

    @property
    def arm_count(self) -> int:
        if self.factors:
            return int(2**self.factor_count)
        return _count(self.arms) or _count(self.ratio) or 2

    @property
    def has_many_arms(self) -> bool:
        return self.arm_count > 2

    @property
    def weights(self) -> tuple[float, ...]:
        """The arms' weights, as a design would have them."""
        if self.has_many_arms or self.ratio:
            return self.ratio or (1,) * self.arm_count
        # The guards ask whether ω·n is an integer, so 0.666… must be 2/3 again.
        first, both = Fraction(self.share).limit_denominator(10**6).as_integer_ratio()
        return first, both - first

    @property
    def shares(self) -> tuple[float, ...]:
        if not self.has_many_arms:
            return self.share, 1 - self.share
        return tuple(weight / sum(self.weights) for weight in self.weights)

    @property
    def has_equal_arms(self) -> bool:
        return len(set(self.shares)) == 1

    @property
    def named_factors(self) -> tuple[Factor, ...]:
        names = self.factors if isinstance(self.factors, tuple) else "ABC"[: self.factor_count]
        return tuple(Factor(name=name) for name in names)

    @property
    def arm_names(self) -> list[str]:
        if isinstance(self.arms, tuple):
            return list(self.arms)
        if self.factors:
            return factorial_arm_names(self.named_factors)
        if not self.has_many_arms:
            return ["first", "second"]
        return [*(f"arm {number}" for number in range(1, self.arm_count)), "control"]

    @property
    def compared(self) -> list[Contrast]:
        """The family of comparisons, as `Design.contrasts` gives it."""
        if self.contrasts:
            names = self.arm_names
            return [contrast_from(keys, names) for keys in self.contrasts]
        if self.factors:
            return factorial_contrasts(self.named_factors)
        return against_control(self.arm_names)

    @property
    def chosen_comparison(self) -> int | None:
        """The index of the one that `comparison` names, if any."""
        if self.comparison is None:
            return None
        wanted = _plain(self.comparison)
        names = [_plain(contrast.name) for contrast in self.compared]
        for name in (wanted, _plain(f"{wanted} against {self.arm_names[-1]}")):
            if name in names:
                return names.index(name)
        return None

    def with_ratio(self, ratio: tuple[float, ...]) -> Self:
        return self.but(ratio=ratio, share=ratio[0] / sum(ratio))

    def completed(self) -> Self:
        filled = self
        if "share" not in self.model_fields_set and (self.ratio or self.has_many_arms):
            filled = self.but(share=self.weights[0] / sum(self.weights))
        if self.effect is None and self.proportions is None:
            return filled.but(proportions=filled._interaction_alone())
        return filled

    def _interaction_alone(self) -> tuple[float, ...] | None:
        """The proportions with which to find the smallest interaction, if that is asked."""
        if not self.factors or self.contrasts or any(self._objections_to_arms()):
            return None
        chosen = self.chosen_comparison
        if chosen is None or self.compared[chosen].kind != "interaction":
            return None
        return tuple(float(index == chosen) for index in range(self.arm_count - 1))

    def objections(self) -> Iterator[tuple[str, str]]:
        yield from super().objections()
        about_arms = list(self._objections_to_arms())
        yield from about_arms
        if about_arms:
            return
        yield from self.objections_for_arms(self.arm_count, self.factor_count)
        if self.has_many_arms:
            yield from self._objections_to_comparisons()
            return
        for key in _ONLY_WITH_MANY_ARMS:
            if getattr(self, key) is not None:
                yield key, "Is for more than two arms. Give arms, factors or such a design"

    def _objections_to_arms(self) -> Iterator[tuple[str, str]]:
        count = self.arm_count
        if self.arms and _count(self.arms) != count:
            yield "arms", f"The factors make {count} arms"
        if isinstance(self.factors, tuple):
            yield from (("factors", cause) for cause in repeats("factor", self.factors))
        if isinstance(self.arms, tuple):
            yield from (("arms", cause) for cause in repeats("arm", self.arms))

        if self.ratio and len(self.ratio) != count:
            yield "ratio", f"Give a weight for each of the {count} arms, with the control's last"
        elif self.ratio and min(self.ratio) < _LEAST_SHARE * sum(self.ratio):
            yield "ratio", "Each arm needs at least a thousandth of the subjects"
        elif abs(self.share - self.weights[0] / sum(self.weights)) > 1e-6:
            yield "share", "Is for two arms with no ratio. Give ratio alone"

    def _objections_to_comparisons(self) -> Iterator[tuple[str, str]]:
        names = self.arm_names
        named = {name for keys in self.contrasts or () for name in keys.weights_by_name}
        if named - set(names):
            yield "contrasts", f"They may name only these arms: {'; '.join(names)}"
            return
        comparisons = [contrast.name for contrast in self.compared]
        yield from (("contrasts", cause) for cause in repeats("contrast", comparisons))
        if self.comparison is None:
            return
        if self.chosen_comparison is None:
            yield "comparison", f"Must be one of: {'; '.join(comparisons)}"
        if self.aim not in (None, "each"):
            yield "aim", "Give aim or comparison, not both"


def _count(counted_or_listed: int | tuple[object, ...] | None) -> int:
    if isinstance(counted_or_listed, tuple):
        return len(counted_or_listed)
    return counted_or_listed or 0


def _plain(name: str) -> str:
    """Few keyboards have ×, so x stands for it."""
    return fold(name.replace("×", "x"))
