"""Step 4 of an upload: finds rows of totals, and ids that a spreadsheet has changed.

It compares the ids of a file with each other and with the enrolled ids that the caller passes in.
Start at `doubtful_ids`. `other_spellings` tells whether two ids are likely the same person's.
"""
