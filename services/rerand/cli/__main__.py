"""Runs the `rerand` command as `python -m rerand.cli`."""

from rerand.cli.main import main

main()
