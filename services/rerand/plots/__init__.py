"""Figures, drawn with no global state, so that any thread may draw one."""
