"""What rerand writes for others to read: the log, the bundle and spreadsheets."""
