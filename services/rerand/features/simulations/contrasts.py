"""Contrasts that are typed for a plan, which may have no design to name its arms."""

from collections.abc import Mapping, Sequence
from typing import Any

from rerand.intake.designs.contrasts import Json, parse_contrasts
from rerand.stats.design import Design
from rerand.stats.design.editions import NEWEST
from rerand.stats.planning.sizing.arms import PlannedArms
from rerand.stats.planning.sizing.expectation import refusal
from rerand.stats.planning.sizing.stand_in import stand_in_arms, stand_in_design


def read_contrasts(
    texts: Sequence[str] | None, design: Design | None, given: Mapping[str, Any]
) -> list[Json] | None:
    """As an analysis reads them. With no design, `given` has the arms or the factors."""
    if not texts:
        return None
    if design is None:
        planned = PlannedArms.checked({key: given.get(key) for key in ("arms", "factors", "ratio")})
        design = stand_in_design(NEWEST, stand_in_arms(planned), 1, (1,))
        design = design.model_copy(update={"factors": planned.named_factors or None})
    if len(design.arms) == 2:
        raise refusal("contrasts", "Two arms have only one comparison, so they take no contrasts")
    return parse_contrasts(texts, design) or None
