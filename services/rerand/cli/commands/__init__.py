"""The commands, as plain functions. `rerand.cli.command_table` gives each of them its name.

A function's parameters are its command's arguments and options, and its docstring is its help.
Every module here is imported whenever `rerand` starts. A command that needs NumPy, the database or
the server therefore imports them inside its function, so that the other commands start quickly.
"""
