"""The `rerand` command.

Most commands call a server over HTTP. The operator's commands open the database themselves, and the
planning commands need neither. This package may import any other, and no other imports it.

Start at `command_table`, which names the function in `commands` that runs each command. Those
functions send their requests through `client`, and print the answers with `displays` and `output`.
`main` turns errors into messages.
"""
