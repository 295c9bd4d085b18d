"""The tuned search for an acceptable candidate, compiled by numba.

It must give exactly what `allocation.drawing` gives, and uses nothing but `rules` and `arrays`.
A batch is sixteen candidates, one in each SIMD lane. Start at `search`, which takes its steps from
one of two modules. `two_arms` draws batches with `sampler` and filters them with `screen`.
`many_slots`, for more than two slots, draws with `urn` and filters with `slot_screen`.
"""
