"""The most that rerand takes. docs/limits.md explains each."""

COHORT_SUBJECTS = 20_000
TRIAL_SUBJECTS = 200_000
PLANNED_COHORTS = 20_000
CODED_COVARIATES = 250
OUTCOMES = 100
BUDGET = 1_000_000
REPLICATES = 100_000
ARMS = 8
FACTORS = 3
CONTRASTS = 28
"""In one analysis. It is every pair of eight arms."""
RATIO = 100
MAGNITUDE = 1e100
"""The largest size of any number in the data. Its square must be far from overflow."""
TEXT_LENGTH = 200
"""The characters in an id, a name or a level."""
UPLOAD_BYTES = 64 * 2**20
JSON_DEPTH = 16
WAIT_SECONDS = 60
FAULTS = 10_000
"""The faults that are listed for one input."""
BODY_BYTES = 2**20
"""The size of a request that is not an upload."""
BUNDLE_BYTES = 16 * 2**30
BUNDLE_EXPANSION = 250
"""How many times its own size a bundle may unpack to, once that is past UPLOAD_BYTES."""
WORK = 10**15
"""A design's budget × replicates × subjects in a cohort × coded covariates (at least 16)."""
RECORD_BYTES = 2**31
"""The size of one cohort's draws, should it use the whole budget and reach its cap."""
REFERENCE_CELLS = 4 * 10**9
"""Subjects × replicates."""
TOKENS = 100
"""The live tokens that one user has at once."""
TOKEN_DAYS = 3 * 365
SITES = 2_000
PAGE = 1_000

TIERS = 10
STRATA = 1_000
"""Combinations of the strata's levels."""
BLOCK_SIZE = 1_000
BLOCK_SIZES = 20
"""How many sizes a design may list."""
MAX_IMBALANCE = 1_000
CUTS = 20
"""Of one covariate."""
SLOTS = 8
"""The sum of the ratio, in lowest terms, for a method that allocates to equal slots."""
AMENDMENTS = 1_000
RECIPIENTS = 50
"""The recipients that one trial's notices have at once."""
URL_LENGTH = 2_000
