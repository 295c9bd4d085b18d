"""Running whole trials: the real one, simulations, and the reference set.

It may use `allocation` and `kernel`. Start at `simulation`, and then `engine`.
"""
