"""The API, a file for each feature. A route reads the request and calls one action."""
