"""The hash-chained logs and their exports."""
