"""A trial in words, tables and plots: for the report, and for the console."""
