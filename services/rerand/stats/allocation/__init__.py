"""Allocating one cohort: coding covariates, distances, thresholds and the methods.

It may use `design` and `kernel`. Start at `plain`, which is written to be read beside
docs/algorithm.md.
"""
