"""Sequential rerandomization and its randomization test. No database or server needed."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rerand.stats.design import Design
    from rerand.stats.inference import RandomizationResult, randomization_test
    from rerand.stats.planning import Plan, plan
    from rerand.stats.simulation import Runs, simulate

__all__ = [
    "Design",
    "Plan",
    "RandomizationResult",
    "Runs",
    "plan",
    "randomization_test",
    "simulate",
]

# Imported on first use, so that reading a design loads neither numba nor SciPy.
_HOMES = {
    "Design": "design",
    "Plan": "planning",
    "RandomizationResult": "inference",
    "Runs": "simulation",
    "plan": "planning",
    "randomization_test": "inference",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
