"""Newton's method, for the likelihoods of the logistic and Cox models."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from rerand.stats.arrays import Floats

_MOST_STEPS = 100
_MOST_HALVINGS = 30


class ModelFit(Protocol):
    """A model at some values of its coefficients."""

    @property
    def log_likelihood(self) -> float:
        """Less any penalty. It must be concave in the coefficients."""

    def step(self) -> Floats:
        """Newton's step from these coefficients."""


Fit = TypeVar("Fit", bound=ModelFit)


def maximize(fit_at: Callable[[Floats], Fit], start: Floats) -> Fit:
    """The likeliest fit. A step that would lower the likelihood is halved until it does not."""
    coefficients = start
    fit = fit_at(coefficients)
    for _ in range(_MOST_STEPS):
        step = fit.step()
        if np.abs(step).max(initial=0) <= 1e-10 * (1 + np.abs(coefficients).max(initial=0)):
            break
        least_accepted = fit.log_likelihood - 1e-12 * (1 + abs(fit.log_likelihood))
        for _ in range(_MOST_HALVINGS):
            candidate = fit_at(coefficients + step)
            if candidate.log_likelihood >= least_accepted:
                break
            step = step / 2
        else:
            break
        coefficients = coefficients + step
        fit = candidate
    return fit
