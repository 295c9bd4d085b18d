"""What a design can be expected to give, by formula and by simulation.

It may use the rest of `stats`. Start at `promises` for balance, `sizing` for power, `forecasting`
for simulated trials, `checking` for the planner's use of both, and `disclosure` for what one known
arm would tell.
"""
