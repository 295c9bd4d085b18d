"""The time from submission to assignment: alone, and with 50 synthetic trials enrolling at once."""

import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

from benchmarks.production import design, production, subjects
from tests.support.api import Trial, ok

TRIALS, COHORTS, SIZE = 50, 4, 50


def timed(request):
    start = time.perf_counter()
    ok(request())
    return time.perf_counter() - start


def enroll(trial):
    """Every cohort of a trial at the default budget, one after the other."""
    cohorts = [subjects(k * SIZE, SIZE) for k in range(COHORTS)]
    return [timed(lambda cohort=cohort: trial.send_cohort(cohort)) for cohort in cohorts]


def main():
    with production() as site, site.client("investigator") as client:

        def new_trial(name):
            own = httpx.Client(
                base_url=client.base_url, headers=client.headers, timeout=90, trust_env=False
            )
            return Trial.create(own, design(name, [SIZE] * COHORTS))

        first = enroll(new_trial("first"))[0]
        alone, bare = [], []
        for number in range(15):
            alone.append(enroll(trial := new_trial(f"alone-{number}")))
            bare += [timed(lambda trial=trial: trial.client.get("/v1/me")) for _ in range(10)]
        get, last = np.median(bare), np.median(alone, axis=0)[-1]
        print(f"A bare authenticated GET: {1000 * get:.1f} ms.")
        print(
            f"Alone, a cohort: {1000 * np.median(alone):.0f} ms, or "
            f"{np.median(alone) / get:.1f} times that."
        )
        print(
            f"The last, with most of the budget: {1000 * last:.0f} ms, or {last / get:.1f} times."
        )
        print(f"The first after start-up: {1000 * first:.0f} ms.")

        trials = [new_trial(f"busy-{number}") for number in range(TRIALS)]
        with ThreadPoolExecutor(TRIALS) as pool:
            start = time.perf_counter()
            times = np.ravel(list(pool.map(enroll, trials)))
            rate = len(times) / (time.perf_counter() - start)
        median, slow = np.percentile(times, [50, 99])
        print(
            f"{TRIALS} trials at once: {rate:.1f} cohorts a second; median "
            f"{median:.2f} s, 99th percentile {slow:.2f} s."
        )


if __name__ == "__main__":
    main()
