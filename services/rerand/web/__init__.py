"""The server: the API and the console, which both call the features' actions.

Nothing outside this package knows HTTP. Start at `app`, which lists every router.
"""
