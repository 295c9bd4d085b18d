"""Which columns look measured after allocation, and why.

No file says so outright, so each kind of evidence is weighed in turn, and the first that applies
gives the reason. A person still has to confirm the columns that are left.
"""

from collections.abc import Collection, Sequence

from rerand.intake.drafting.timing import associations, series, survival, wording
from rerand.intake.drafting.timing.evidence import Found, TimingEvidence
from rerand.intake.drafting.variables import Variable


def find_later(
    variables: Sequence[Variable], changing: Collection[Variable] = (), site: Variable | None = None
) -> dict[Variable, str]:
    """The variables are in the file's order. `changing` differ between a subject's rows."""
    found: Found = {}
    for variable in variables:
        evidence = None if variable is site else wording.evidence(variable)
        if evidence:
            found[variable] = evidence
    settled = {variable for variable in variables if wording.says_baseline(variable)}
    if site:
        settled.add(site)

    def add(more: Found) -> None:
        for variable, evidence in more.items():
            if variable not in settled:
                found.setdefault(variable, evidence)

    changes = TimingEvidence("visit", "It changes between the rows of one subject")
    add(dict.fromkeys(changing, changes))
    firsts = series.first_measurements(variables)
    for later, first in firsts.items():
        add({later: TimingEvidence("visit", f"It looks like a later measurement of {first.name}")})
    undecided = [variable for variable in variables if variable not in settled]
    add(survival.times_and_statuses(undecided, variables, found))
    add(associations.tied_to_later(undecided, found))
    settled |= set(firsts.values())
    add(_among_later(variables, found))
    return {variable: found[variable].reason for variable in variables if variable in found}


def _among_later(variables: Sequence[Variable], found: Found) -> Found:
    """Files tend to keep outcomes together. The arm may stand anywhere."""
    among: Found = {}
    for before, variable, after in zip(variables, variables[1:], variables[2:], strict=False):
        if all(other in found and found[other].kind != "arm" for other in (before, after)):
            reason = f"It stands between {before.name} and {after.name}, which look later too"
            among[variable] = TimingEvidence("outcome", reason)
    return among
