"""Work done outside a request. The database is the truth; a message is only a doorbell."""
