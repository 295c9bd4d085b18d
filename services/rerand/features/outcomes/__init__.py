"""Recording outcomes."""
