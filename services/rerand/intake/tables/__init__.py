"""Step 2 of an upload: finds the table that holds the design's columns among a file's sheets.

It works on the sheets that `files` has opened, and checks no values. Start at `finding`, which
chooses the sheet and its header. `record` defines the rows that the later steps work on.
"""
