"""What one known arm tells about a first cohort, on synthetic subjects."""

from threadpoolctl import threadpool_limits

from rerand.stats import Design, plan
from rerand.stats.planning.disclosure import EnrollmentProgress, design_warnings
from rerand.stats.planning.disclosure.outlook import of_planned

CASES = {
    "12, `pair-switching`": (12, {"method": "pair-switching"}),
    "12, a `uniform` schedule": (12, {"schedule": "uniform"}),
    "12, the default": (12, {}),
    "12, `complete`": (12, {"method": "complete"}),
    "20, `pair-switching`": (20, {"method": "pair-switching"}),
    "20, the default": (20, {}),
    "20, `complete`": (20, {"method": "complete"}),
    "20, `matched-pairs`": (20, {"method": "matched-pairs"}),
    "4, the default": (4, {}),
    "2, the default": (2, {}),
}


def blinded_design(edition, size, balance):
    return Design.model_validate(
        {
            "name": "disclosure",
            "edition": edition,
            "blinded": True,
            "arms": [{"name": "drug"}, {"name": "placebo"}],
            "planned_cohorts": [size] * 5,
            "covariates": [{"name": f"x{j}", "type": "continuous"} for j in range(10)],
            "balance": balance,
        }
    )


def cell(edition, size, balance):
    """The share guessed, that share for the most telling arm, and whether the design is warned."""
    try:
        design = blinded_design(edition, size, balance)
    except ValueError:
        return "Refused"
    found = of_planned(design, [size], plan(design).budgets[:1])
    warned = ", warned" if design_warnings(design, EnrollmentProgress()) else ""
    return f"{100 * found.guessed:.0f} ({100 * found.at_worst:.0f}){warned}"


def main():
    threadpool_limits(1)
    print("| First cohort | Edition 1 | Edition 2 |\n|---|---|---|")
    for name, (size, balance) in CASES.items():
        print(f"| {name} | {cell(1, size, balance)} | {cell(2, size, balance)} |")


if __name__ == "__main__":
    main()
