"""The tables, a file for each feature. A change here needs a migration."""
