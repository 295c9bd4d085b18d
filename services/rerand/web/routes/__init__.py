"""The API, with a file for each feature. A route reads the request and calls the feature.

A route's name is its operation's id in the OpenAPI schema, and its docstring is the description.
Its first parameter usually says who may call it: see `rerand.web.http.dependencies`.
"""
