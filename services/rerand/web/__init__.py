"""The HTTP server: the API in `routes`, the web `console`, and what they share in `http`.

This package reads requests and writes responses. It holds no rules of a trial: for those it calls
`rerand.features`. No package that it imports answers a request.

Start at `app`, which lists every router.
"""
