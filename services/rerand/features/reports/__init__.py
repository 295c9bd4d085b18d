"""A trial in words, tables and plots, for its report and for the console.

It changes nothing in a trial, except that it logs who saw arms or balance. It may use `core` and
the features below it. Start at `reading`, which writes the report from `templates/report.html`.

- `participants`: the flow of participants, and their baseline values.
- `balance`, `differences` and `schemas`: how balanced the arms are, and the draws of a cohort.
- `outcomes` and `outcome_changes`: recorded outcomes, and the changes to them.
- `history`, `sentences` and `log_text`: the audit log, searched and put into words.
- `templating`, `pictures` and `style.css`: what the report and the console are rendered with.
"""
