"""Checking one value against the design, however it is spelled.

It uses only `design`. Start at `checking`.
"""
