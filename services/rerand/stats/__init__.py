"""Sequential rerandomization and its randomization test, as a library.

It touches no database, server or clock. Start with a `Design`, allocate it with `simulate`, and
test an outcome with `randomization_test` or, with more than two arms, `compare_arms`. To plan a
trial, see `plan`, `power` and `forecast`.

To read the code, follow the packages in the order in which they build on each other: `design`,
`kernel`, `allocation`, `replay`, `inference` and `planning`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rerand.stats.design import Design as Design
    from rerand.stats.inference import Interval as Interval
    from rerand.stats.inference import RandomizationResult as RandomizationResult
    from rerand.stats.inference import randomization_test as randomization_test
    from rerand.stats.inference import step_down as step_down
    from rerand.stats.inference.diversity import diversity as diversity
    from rerand.stats.inference.many_arms import compare_arms as compare_arms
    from rerand.stats.planning.forecasting import forecast as forecast
    from rerand.stats.planning.forecasting import predictability as predictability
    from rerand.stats.planning.promises import Plan as Plan
    from rerand.stats.planning.promises import plan as plan
    from rerand.stats.planning.sizing import detectable_effect as detectable_effect
    from rerand.stats.planning.sizing import power as power
    from rerand.stats.planning.sizing import sample_size as sample_size
    from rerand.stats.planning.sizing.pilot import Pilot as Pilot
    from rerand.stats.planning.sizing.protocol import protocol_paragraph as protocol_paragraph
    from rerand.stats.replay.runs import Runs as Runs
    from rerand.stats.replay.simulation import simulate as simulate

# The module of each export. It is imported on first use,
# so that reading a design loads neither numba nor SciPy.
_MODULES = {
    "Design": "design",
    "Interval": "inference",
    "Pilot": "planning.sizing.pilot",
    "Plan": "planning.promises",
    "RandomizationResult": "inference",
    "Runs": "replay.runs",
    "compare_arms": "inference.many_arms",
    "detectable_effect": "planning.sizing",
    "diversity": "inference.diversity",
    "forecast": "planning.forecasting",
    "plan": "planning.promises",
    "power": "planning.sizing",
    "predictability": "planning.forecasting",
    "protocol_paragraph": "planning.sizing.protocol",
    "randomization_test": "inference",
    "sample_size": "planning.sizing",
    "simulate": "replay.simulation",
    "step_down": "inference",
}
__all__ = [*_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f"{__name__}.{_MODULES[name]}")
    return getattr(module, name)
