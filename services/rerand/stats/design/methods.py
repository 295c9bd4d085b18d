"""The methods that a design can name, and what checks, plans and reports must know of each.

To add a method, write its class in a file of `allocation/methods/` and add an entry to `METHODS`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class MethodFacts:
    """What can be said of a method without running it."""

    code: str
    """Its class, as `module:name`. It is named, not imported, since it may need numba or SciPy."""
    words: str
    """For a report. It completes "Each cohort is allocated by"."""
    options: tuple[str, ...] = ()
    """The optional keys of a design that it reads."""
    balances: bool = True
    """It reads the covariates, to keep the arms alike."""
    keeps_counts: bool = True
    """Every draw gives each group its count (docs/algorithm.md §3). Verify checks that."""
    takes_unequal_arms: bool = True
    takes_strata: bool = True
    has_threshold: bool = False
    """It draws until the distance is below a threshold. The option `rerandomize` adds this."""
    takes_best: bool = False
    """It spends the whole budget, and takes the best draw."""
    revises_first_draw: bool = False
    """It makes one uniform draw, and then changes it."""
    swaps: bool = False
    """It makes those changes by swapping two subjects at a time."""
    makes_pairs: bool = False
    """It pairs the subjects of a cohort, and splits each pair between the arms."""
    matched: bool = False
    """Its pairs are alike, so the analysis compares within them."""
    in_turn: bool = False
    """It takes one subject at a time, by the counts of those before. It makes no candidates."""
    two_arms_only: bool = False
    """It pairs or swaps subjects between two arms, so it takes no more."""
    needs_slots: bool = False
    """It always allocates to equal slots that merge into the arms, so the ratio must be simple."""
    holds_any_ratio: bool = False
    """It gives every subject the stated chance at any ratio, with no slots."""
    minimizes: bool = False
    """It balances the counts at each level of each covariate, so a continuous one needs `cuts`."""
    largest_cohort: int | None = None
    """The most subjects in a cohort, if it cannot take as many as other methods."""

    @property
    def takes_slots(self) -> bool:
        """Whether an edition that allocates to equal slots does so with this method."""
        return not self.two_arms_only and not self.holds_any_ratio


METHODS = {
    "best-of": MethodFacts(
        code="rerand.stats.allocation.methods.best_of:BestOf",
        words="taking the best balanced of a fixed number of random draws",
        takes_best=True,
    ),
    "big-stick": MethodFacts(
        code="rerand.stats.allocation.methods.big_stick:BigStick",
        words="the big stick design (Soares and Wu, 1983)",
        options=("max_imbalance",),
        balances=False,
        keeps_counts=False,
        in_turn=True,
        needs_slots=True,
    ),
    "blocks": MethodFacts(
        code="rerand.stats.allocation.methods.blocks:PermutedBlocks",
        words="permuted blocks",
        options=("block_sizes",),
        balances=False,
        keeps_counts=False,
        in_turn=True,
        holds_any_ratio=True,
    ),
    "complete": MethodFacts(
        code="rerand.stats.allocation.methods.complete:Complete",
        words="complete randomization",
        balances=False,
    ),
    "matched-pairs": MethodFacts(
        code="rerand.stats.allocation.methods.matched_pairs:MatchedPairs",
        words="optimal matched pairs, each split at random",
        options=("rerandomize",),
        makes_pairs=True,
        two_arms_only=True,
        matched=True,
        largest_cohort=600,
    ),
    "minimization": MethodFacts(
        code="rerand.stats.allocation.methods.minimization:Minimization",
        words="minimization with a random element (Pocock and Simon, 1975)",
        options=("q", "weight"),
        keeps_counts=False,
        in_turn=True,
        needs_slots=True,
        minimizes=True,
    ),
    "pair-switching": MethodFacts(
        code="rerand.stats.allocation.methods.pair_switching:PairSwitching",
        words="greedy pair switching from a random start (Krieger et al., 2019)",
        revises_first_draw=True,
        swaps=True,
        two_arms_only=True,
        largest_cohort=1000,
    ),
    "pairwise": MethodFacts(
        code="rerand.stats.allocation.methods.pairwise:Pairwise",
        words="the pairwise biased coin of Qin et al.",
        options=("q",),
        revises_first_draw=True,
        makes_pairs=True,
        two_arms_only=True,
    ),
    "rerandomization": MethodFacts(
        code="rerand.stats.allocation.methods.rerandomization:Rerandomization",
        words="sequential rerandomization (Zhou et al., 2018)",
        has_threshold=True,
    ),
}
