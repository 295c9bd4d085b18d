"""An analysis of a trial of more than two arms, as the service records it and puts it in words.

`many_arms` has the statistics, and knows nothing of designs. Start at `record`. Beside it:

- `testing`: which subjects each test is of, when arms have closed or lack outcomes.
- `arguments`: the data as the statistics take them, allowing for the periods between closures.
- `trust`: the diagnostics.
- `wording`: the labels and warnings, which are not recorded.
"""
