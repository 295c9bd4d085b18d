"""Amendments to a design."""
