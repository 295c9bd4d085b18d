"""Allocating one cohort: coding covariates, distances, thresholds and the methods.

It may use `design` and `kernel`. Start at `protocol`, which says what a method is. To follow one
draw, read `plain` and then `drawing`, beside docs/algorithm.md:

    §1 `coding`    §2 `moments`, `distances`, `scoring`    §3 `stages`, `counts`    §4 `budgets`
    §5 `thresholds`, `sum_distribution`    §6 `streams`    §7 `sampling`, `slot_sampling`
    §8 `drawing`, `methods`    §9 `in_turn`

`algorithms` has the table from an algorithm's number to its code.
"""
