"""The tuned search for an acceptable assignment of two arms, compiled by numba.

It must give exactly what `allocation.drawing` gives, and uses nothing but `rules` and `arrays`.
Here a subject is a bit, which is 1 for the first arm. A batch is sixteen candidates, one in each
SIMD lane. Start at `search`, which draws batches with `sampler` and filters them with `screen`.
"""
