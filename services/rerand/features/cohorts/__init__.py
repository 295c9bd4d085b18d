"""Enrolling cohorts and allocating them."""
