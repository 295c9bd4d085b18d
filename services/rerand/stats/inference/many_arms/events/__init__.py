"""Contrasts of arms for a binary outcome or a time to event.

No effect can be taken off a 0 or a 1, or off a censored time, so their intervals come from scores.
`hazards` has what the statistics for a time to event share, and `risks` has the effects on a binary
outcome. `own_balance` serves both.
"""
