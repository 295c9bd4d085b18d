"""Prints results for a person to read. With --json, a command prints its result without these.

A `view` is an answer of the API, as parsed JSON. Nothing here calls the server. Start at the module
that is named like the command. `sizing` and `simulation` import the statistical libraries, so
commands import those two only when they run.
"""
