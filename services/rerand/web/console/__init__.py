"""The web console: pages that are rendered on the server, and that work without JavaScript.

It holds no rules of a trial. Each page calls the same features as the API does.

Start at `routes`, the table of every page and of who may open it. A request passes the checks in
`routing`, and reaches a handler in `pages` as a `PageRequest`. The handler renders one of the
`templates`, or redirects.
"""
