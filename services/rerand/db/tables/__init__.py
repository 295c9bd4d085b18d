"""The tables, with a file for each feature.

A change to a table needs a migration, and a new table needs a line in `TABLES`. Since this module
imports every file, a foreign key finds its table whichever one a caller asks for first.
Start at `trials`, and then read `cohorts`.
"""

from rerand.db.base import Base
from rerand.db.tables import (
    accounts,
    analyses,
    audit,
    cohorts,
    jobs,
    notices,
    outcomes,
    recovery,
    secrets,
    simulations,
    subjects,
    trials,
    waiting,
)

TABLES: tuple[type[Base], ...] = (
    accounts.User,
    accounts.Token,
    accounts.Failure,
    accounts.SignIn,
    accounts.ConsoleDraft,
    accounts.Invitation,
    analyses.ReferenceBlock,
    analyses.ReferenceSet,
    analyses.Analysis,
    analyses.AnalysisResult,
    audit.Log,
    audit.Event,
    audit.EnteredEvent,
    audit.Payload,
    cohorts.Cohort,
    cohorts.Subject,
    cohorts.Allocation,
    cohorts.Assignment,
    cohorts.DrawBlock,
    cohorts.RunningState,
    jobs.Job,
    notices.Recipient,
    notices.OutgoingNotice,
    outcomes.OutcomeValue,
    recovery.MissingCheckpoint,
    secrets.Secret,
    simulations.Simulation,
    simulations.SimulationPart,
    subjects.Standing,
    subjects.Emergency,
    trials.Trial,
    trials.DesignVersion,
    trials.Member,
    trials.Pause,
    trials.Approval,
    trials.RequestKey,
    waiting.Registration,
)
