"""Planning a trial: formulas and advice at once, and simulations as jobs.

It may use `core` and `intake`, and it touches no trial. Start at `planner` for the formulas, and at
`actions` and `jobs` for simulations. Beside `reading`, `queries` and `schemas`, it has:

- `planner`: size and power, for the API and the command line. It needs no database.
- `advice`: a design's options, ranked by simulated power. Nor does this.
- `pilots`: reading pilot data, and packing them for the database.
- `timing`: how long a design's jobs will take.
"""
