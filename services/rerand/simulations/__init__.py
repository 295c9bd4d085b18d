"""Planning on the server."""
