"""The numbered algorithms."""

ALGORITHMS = {1: None}


def newest_algorithm() -> int:
    return max(ALGORITHMS)
