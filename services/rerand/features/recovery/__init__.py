"""Backups, keys, and making a trial whole again after a restore."""
