"""The reference set and the tests that use it."""
