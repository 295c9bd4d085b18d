"""Giving out a trial's record: its log, a signed checkpoint, or a bundle to verify offline.

It reads the logs and the stored draws, and writes nothing but the event that records each export.
Start with `actions`, which decides what a reader may be given. `log_files` and `bundle_file` then
write the files.
"""
