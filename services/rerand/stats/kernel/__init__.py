"""The tuned search for an acceptable assignment of two arms, compiled by numba.

It must give exactly what `allocation.plain` gives, and uses nothing but `rules` and `arrays`. Start
at `search`.
"""
