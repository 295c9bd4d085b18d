"""The fastest other sampler that we know: NumPy batches, split at the median of random keys."""

import time

import numpy as np


def nanoseconds_per_candidate(subjects, covariates, seconds=0.5):
    """Its best batch, over several batch sizes."""
    rows = np.random.default_rng(1).standard_normal((subjects, covariates), np.float32)
    generator, rates, middle = np.random.SFC64(1), [], subjects // 2
    for count in (128, 256, 1024, 4096):
        end = time.perf_counter() + seconds / 4
        while (began := time.perf_counter()) < end:
            keys = generator.random_raw(count * middle).view(np.uint32).reshape(count, -1)
            cuts = np.partition(keys, middle, axis=1)[:, middle : middle + 1]
            totals = (keys < cuts).astype(np.float32) @ rows
            np.einsum("cj,cj->c", totals, totals).argmin()
            rates.append((time.perf_counter() - began) / count)
    return min(rates) * 1e9
