"""What the comparison of a plan with its rivals means, in words."""

from collections.abc import Iterator, Sequence

from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.rivals import COMPLETE, THIS_DESIGN, USUAL_DESIGNS, Rival
from rerand.stats.planning.sizing.sequential import cohort_sizes

_LITTLE = 0.03
"""Saving under this share of the subjects is a small gain."""


def about_adjusting(rows: Sequence[Rival], assumed: Assumptions) -> Iterator[str]:
    """What complete randomization needs, and what the plan loses if it does not adjust."""
    if not rows or not assumed.r2 + assumed.strata_r2 + assumed.pair_correlation:
        return
    planned = rows[0].subjects or 0
    adjusted = {row.name: row for row in rows if row.analysis == "adjusted" and row.subjects}
    if COMPLETE not in adjusted:
        if not assumed.adjusts:
            yield (
                "The unadjusted figures overstate what the design gains. A trial without it would "
                "adjust for the covariates, and so win back much of the difference."
            )
        return
    yield (
        "A trial without this design would adjust for its covariates. Complete randomization "
        f"then needs {adjusted[COMPLETE].subjects:,} {_units(assumed)} for this power, against "
        f"{planned:,} as planned."
    )
    this_design = adjusted.get(THIS_DESIGN)
    if this_design and (this_design.subjects or 0) < planned:
        yield (
            "The planned test does not adjust. With the outcome's statistic set to "
            f'"{this_design.statistic}", this design needs {this_design.subjects:,}.'
        )


def about_best_rival(rows: Sequence[Rival], assumed: Assumptions) -> Iterator[str]:
    """How the plan stands against whichever usual design needs the fewest subjects."""
    usual = [row for row in rows if row.name in USUAL_DESIGNS and row.analysis == "adjusted"]
    usual = [row for row in usual if row.subjects]
    if not usual or not assumed.adjusts or not assumed.sequential:
        return
    best = min(usual, key=lambda row: row.subjects or 0)
    saved = best.saved or 0
    needs = f"{best.name} needs {best.subjects:,} {_units(assumed)}"
    if saved < 0:
        yield f"{needs}, which is {-saved:,} fewer than planned."
    elif saved < _LITTLE * (best.subjects or 0):
        yield (
            f"{needs}, so rerandomization gains little power here. What it gives is closer "
            "balance, and an estimate that hardly depends on the model. Covariates that explain "
            "more would save more subjects than any design."
        )
    else:
        yield f"{needs}, the fewest of the usual designs, so this design saves {saved:,}."
    if max(cohort_sizes(assumed, rows[0].subjects or 1)) == 1:
        yield "Single arrivals leave little to choose from. Cohorts of 4 would balance better."


def _units(assumed: Assumptions) -> str:
    return "clusters" if assumed.cluster_size else "subjects"
