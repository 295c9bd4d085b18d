"""Subjects and their outcomes, synthetic or resampled from real trials.

Each method that takes assignments answers a row of outcomes for each of those runs.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import ndtri

DATA = Path(__file__).resolve().parents[2].parent / "shared" / "data"
RISK = 0.3


class Synthetic:
    """Normal covariates, of which the j-th has a slope of 1/√j.

    Each outcome is a score with this R², plus noise: normal, logistic, or that of Cox's model. So
    the usual regression for each type of outcome is exactly right.
    """

    def __init__(self, subjects: int, width: int, r2: float, random: Generator) -> None:
        self._random = random
        self.x = random.normal(size=(subjects, width))
        slopes = 1 / np.sqrt(np.arange(1, width + 1))
        self._total_sd = 1 / math.sqrt(1 - r2)
        self._score = self.x @ slopes / np.linalg.norm(slopes) * math.sqrt(r2) * self._total_sd
        self._effect = 2 * (ndtri(0.975) + ndtri(0.8)) / math.sqrt(subjects)

    def continuous(self, w: NDArray) -> NDArray:
        """A z-test that knew the true regression would have 80% power."""
        return self._score + self._effect * w + self._random.normal(size=w.shape)

    def binary(self, w: NDArray) -> NDArray:
        noise = self._random.logistic(size=w.shape) * math.sqrt(3) / math.pi
        latent = self._score + 1.5 * self._effect * (w - 0.5) + noise
        return (latent < ndtri(RISK) * self._total_sd).astype(float)

    def time_to_event(self, w: NDArray) -> tuple[NDArray, NDArray]:
        """About three in four have an event."""
        log_hazards = self._score * math.pi / math.sqrt(6) - 1.25 * self._effect * (w - 0.5)
        times = self._random.exponential(size=w.shape) * np.exp(-log_hazards)
        censoring = self._random.exponential(4, size=w.shape)
        return np.minimum(times, censoring), (times < censoring).astype(float)


@dataclass(frozen=True)
class RealTrial:
    """A trial's patients, with the effects that are added to their real outcomes."""

    table: pd.DataFrame
    covariates: list[str]
    """The two most prognostic come first."""
    shift: float
    """Is added to the continuous outcome `y` in the first arm."""
    prevented: float
    """The share of the first arm's binary events that do not happen."""
    delay: float
    """How many times later everything happens in the first arm."""


class Resampled:
    """Patients drawn from a real trial. No model is known to be right for them."""

    def __init__(self, trial: RealTrial, subjects: int, random: Generator) -> None:
        self._trial = trial
        self._random = random
        self._rows = trial.table.sample(subjects, random_state=random)
        self.x = self._rows[trial.covariates].to_numpy(float)

    def continuous(self, w: NDArray) -> NDArray:
        return self._rows.y.to_numpy(float) + self._trial.shift * w

    def binary(self, w: NDArray) -> NDArray:
        is_prevented = self._random.random(w.shape) < self._trial.prevented * w
        return self._rows.event.to_numpy(float) * ~is_prevented

    def time_to_event(self, w: NDArray) -> tuple[NDArray, NDArray]:
        days = self._rows.days.to_numpy(float) + self._random.random(w.shape)  # so that none tie
        events = np.tile(self._rows.event.to_numpy(float), (len(w), 1))
        return days * self._trial.delay**w, events


def actg175() -> RealTrial:
    """Hammer et al. (1996). The continuous outcome is the CD4 count at 20 weeks."""
    table = pd.read_csv(DATA / "ACTG175.txt", sep=r"\s+")
    table = table.assign(y=table.cd420, event=table.cens)
    covariates = ["cd40", "str2", "cd80", "age", "wtkg", "karnof", "symptom", "gender"]
    covariates += ["race", "hemo", "homo", "drugs"]
    return RealTrial(table, covariates, shift=52, prevented=0.72, delay=2.4)


def pbc() -> RealTrial:
    """The Mayo Clinic's trial in biliary cirrhosis. The continuous outcome is serum albumin."""
    table = pd.read_csv(DATA / "pbc.csv")
    table = table.assign(y=table.albumin, event=table.status == 2, days=table.time)
    for skewed in ("bili", "protime", "copper", "ast"):
        table[skewed] = np.log(table[skewed])
    covariates = ["bili", "stage", "age", "protime", "edema", "copper", "ast", "ascites"]
    table = table.dropna(subset=covariates)
    return RealTrial(table, covariates, shift=0.18, prevented=0.5, delay=1.6)
