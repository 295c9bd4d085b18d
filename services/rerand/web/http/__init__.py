"""The parts of HTTP that are not any one route's: callers, uploads, downloads, waiting, metrics.

The API and the console import this package, and it imports neither. Start at `dependencies`.
"""
