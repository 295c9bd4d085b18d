"""The pages, by topic. They hold no rules of their own: they call the actions."""
