"""Step 3 of an upload: reads REDCap's events, repeating instruments and checkboxes.

An export may have many rows for a subject, and this package joins them into one record. It works on
the header that `tables` has found. Start at `export`, through which every file passes.
"""
