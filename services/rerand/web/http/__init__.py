"""What the API and the console share of HTTP: credentials, uploads, waiting and sub-paths."""
