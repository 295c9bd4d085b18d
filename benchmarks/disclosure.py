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
    "20, `matched-pairs`": (20, {"method": "matched-pairs"}),
    "4, the default": (4, {}),
    "2, the default": (2, {}),
}


def blinded_design(size, balance):
    return Design.model_validate(
        {
            "name": "disclosure",
            "blinded": True,
            "arms": [{"name": "drug"}, {"name": "placebo"}],
            "planned_cohorts": [size] * 5,
            "covariates": [{"name": f"x{j}", "type": "continuous"} for j in range(10)],
            "balance": balance,
        }
    )


def main():
    threadpool_limits(1)
    print("| First cohort | Guessed, % | At worst, % | Warning |\n|---|--:|--:|---|")
    for name, (size, balance) in CASES.items():
        design = blinded_design(size, balance)
        found = of_planned(design, [size], plan(design).budgets[:1])
        warned = "Yes" if design_warnings(design, EnrollmentProgress()) else "No"
        print(f"| {name} | {100 * found.guessed:.0f} | {100 * found.at_worst:.0f} | {warned} |")


if __name__ == "__main__":
    main()
