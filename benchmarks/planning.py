"""The one-time formula against a Monte Carlo version with a million draws, in one run."""

import time

import numpy as np
from scipy.special import chdtri, gammaincinv
from threadpoolctl import threadpool_limits

from rerand.stats import power, sample_size

DRAWS, ROUNDS = 10**6, 7
N, EFFECT, SD, SD_EFFECT, COVARIATES, R2 = 100, 2, 4, 4, 10, 0.3
PLAN = {"effect": EFFECT, "sd": SD, "sd_effect": SD_EFFECT, "alternative": "greater"}
PLAN |= {"covariates": COVARIATES, "r2": R2}


def by_inversion(random, acceptance):
    """Branson, Li and Ding's (4), as it is written."""
    squares = 2 * gammaincinv(COVARIATES / 2, acceptance * random.random(DRAWS))
    signs = random.choice([-1, 1], DRAWS)
    return np.sqrt(squares * random.beta(0.5, (COVARIATES - 1) / 2, DRAWS)) * signs


def by_table(random, acceptance):
    """The quickest sampler that we know: L's inverse distribution function, from a table."""
    cut = chdtri(COVARIATES, 1 - acceptance)
    radii, across = np.meshgrid(np.linspace(0, cut**0.5, 200), np.linspace(-1, 1, 200))
    weights = radii ** (COVARIATES - 1) * np.exp(-(radii**2) / 2)
    weights *= (1 - across**2) ** ((COVARIATES - 3) / 2)
    order = np.argsort(values := (radii * across).ravel())
    chances = weights.ravel()[order].cumsum() / weights.sum()
    table = np.interp((np.arange(4096) + 0.5) / 4096, chances, values[order])
    return table[random.integers(4096, size=DRAWS)]


def monte_carlo(sampler, acceptance):
    random, neyman = np.random.default_rng(0), 4 * SD**2
    true = neyman - SD_EFFECT**2
    noise, imbalance = random.normal(size=DRAWS), sampler(random, acceptance)
    seen = R2 * true / neyman
    quantile = np.quantile((1 - seen) ** 0.5 * noise + seen**0.5 * imbalance, 0.95)
    edge = (quantile * neyman**0.5 - EFFECT * N**0.5) / true**0.5
    return np.mean((1 - R2) ** 0.5 * noise + R2**0.5 * imbalance > edge)


def timed(answer, offset):
    """The best of several rounds. Each has an acceptance of its own, so that no cache helps."""
    times = []
    for number in range(ROUNDS):
        start = time.perf_counter()
        value = answer(0.01 + 1e-12 * (number + offset * ROUNDS))
        times.append(time.perf_counter() - start)
    return value, min(times)


def main():
    threadpool_limits(1)
    answers = {
        "Monte Carlo power, by (4)": lambda a: monte_carlo(by_inversion, a),
        "Monte Carlo power, from a table": lambda a: monte_carlo(by_table, a),
        "`power`": lambda a: power(n=N, acceptance=a, **PLAN),
        "`sample_size`": lambda a: sample_size(power=0.8, acceptance=a, **PLAN),
    }
    found = {name: timed(answer, k) for k, (name, answer) in enumerate(answers.items())}
    quickest = min(seconds for name, (_, seconds) in found.items() if "Monte" in name)
    print("| Method | Answer | ms | Share of the quicker Monte Carlo |\n|---|--:|--:|--:|")
    for name, (value, seconds) in found.items():
        print(f"| {name} | {value:.4f} | {1000 * seconds:.2f} | {seconds / quickest:.3f} |")


if __name__ == "__main__":
    main()
