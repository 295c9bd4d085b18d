"""Step 1 of an upload: recognizes a file's format, and opens it as sheets of cells.

Nothing here knows the design's columns. Start at `opening`. Text is read by `delimited`, and every
other format by `native`, in a separate process. That process imports this package, so this file
must import nothing.
"""
