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
) -> Found:
    """The variables are in the file's order. `changing` differ between a subject's rows."""
    found: Found = {}
    for variable in variables:
        evidence = None if variable is site else wording.evidence(variable)
        if evidence:
            found[variable] = evidence
    # No further evidence counts against these.
    known_baseline = {variable for variable in variables if wording.says_baseline(variable)}
    if site:
        known_baseline.add(site)

    def add(more: Found) -> None:
        for variable, evidence in more.items():
            if variable not in known_baseline:
                found.setdefault(variable, evidence)

    changes = TimingEvidence("visit", "It changes between the rows of one subject")
    add(dict.fromkeys(changing, changes))

    firsts = series.first_measurements(variables)
    for later, first in firsts.items():
        reason = f"It looks like a later measurement of {first.name}"
        add({later: TimingEvidence("visit", reason)})

    undecided = [variable for variable in variables if variable not in known_baseline]
    add(survival.times_and_statuses(undecided, variables, found))
    add(associations.tied_to_later(undecided, found))

    # The first of a series may well stand between later measurements.
    known_baseline |= set(firsts.values())
    add(_among_later(variables, found))
    return {variable: found[variable] for variable in variables if variable in found}


def _among_later(variables: Sequence[Variable], found: Found) -> Found:
    """Files tend to keep outcomes together. The arm may stand anywhere."""
    later = {variable for variable in found if found[variable].kind != "arm"}
    among: Found = {}
    for before, variable, after in zip(variables, variables[1:], variables[2:], strict=False):
        if before in later and after in later:
            reason = f"It stands between {before.name} and {after.name}, which look later too"
            among[variable] = TimingEvidence("outcome", reason)
    return among
