"""The files and JSON that people bring, as checked rows."""
