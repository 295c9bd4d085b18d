"""Reads workbooks and data sets with compiled libraries, in a process where a crash harms nothing.

Start at `sandbox`, which runs in the server and starts that process. The process runs `__main__`,
which calls `workbooks` or `datasets`. It is started for each file, so the modules that it uses
import as little as they can, and nothing of the design or of the server.
"""
