"""The figures of reports and plans.

They take plain numbers or a result from `stats`, and touch no database or file. They use no global
state, so any thread may draw one. Start at `figures`, which has the shared look and `render`.
"""
