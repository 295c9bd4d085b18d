"""Trials, their members and their lifecycle."""
