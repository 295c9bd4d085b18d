"""Turns the files and the JSON that people send into subjects and designs that have been checked.

It imports `rerand.stats` for the design and its rules, and knows no database, HTTP or arm. Start
at `subjects.read_cohort`. An upload passes through the subpackages in this order, and each of them
imports only from those before it:

1. `files` recognizes the format, and opens the bytes as sheets of cells.
2. `tables` finds the sheet and the header row that hold the design's columns.
3. `redcap` joins the events, instances and checkboxes of an export into a record for each subject.
4. `ids` finds rows of totals, and ids that a spreadsheet has changed.
5. `subjects` runs the steps above, checks each value against the design, and returns a `Batch`.
6. `plausibility` warns of values that the design allows but that look like mistakes.

Two more subpackages deal with designs. `designs` reads and writes design files, and `drafting`
proposes a first design from sample data.

The modules at this level are shared by all the steps. `options` holds the upload and what the
sender says about it, `layout` the columns that the design expects, and `batch` the result.
`fault_messages` prepares faults for a person to read.
"""
