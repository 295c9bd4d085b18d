"""The console's handlers, by topic. The table in `console.routes` gives each one its path.

A handler reads what was sent and calls a feature. It holds no rules of its own.
"""
