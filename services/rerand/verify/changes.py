"""Checking amendments of the design, corrections of subjects, and recorded outcomes."""

from typing import Any

from rerand.faults import InputError
from rerand.record.closures import closures_in
from rerand.record.events import Action, Event, Json
from rerand.record.ledger import NO_PATIENT, STANDING, Ledger
from rerand.stats.design import Design
from rerand.stats.design.amending import check_amendment, statistic_changes
from rerand.verify.findings import (
    Mismatch,
    compare,
    compare_fields,
    compare_old_values,
    count,
    note_about,
    require,
)
from rerand.verify.rights import RightsChecker


class ChangeChecker:
    """Each change must be one that is allowed, have its reason, and give the true old values."""

    def __init__(self, ledger: Ledger, rights: RightsChecker, notes: list[str]) -> None:
        self._ledger = ledger
        self._rights = rights
        self._notes = notes

    def amended(self, event: Event, *, enrolling: bool, interim_looks: int) -> None:
        data = event["data"]
        version = len(self._ledger.designs) + 1
        amended = Design.model_validate(self._ledger.completed(data["design"]))
        try:
            changes = check_amendment(self._ledger.design, amended)
        except InputError as error:
            raise Mismatch(f"no amendment may do this: {error.faults[0]}") from None

        require(data["reason"], "an amendment has no reason")
        compare("its version", data["design_version"], version)
        compare("its first cohort", data["first_cohort"], len(self._ledger.cohorts) + 1)
        compare("its list of changes:", data["changed"], sorted(change.key for change in changes))

        if all(change.is_prespecification for change in changes):
            self._rights.require_role(event, "investigator", "statistician")
        else:
            self._rights.require_role(event, "investigator")
            require(enrolling, "after closing, only the analyses can be amended")
        if any(change.is_prespecification for change in changes):
            require(not self._rights.is_monitor(event["actor"]), "a monitor pre-specified this")

        changed = ", ".join(data["changed"]) or "no change"
        what = f"amended the design to version {version} ({changed}): {data['reason']}"
        self._notes.append(note_about(event, what))
        for outcome, change in statistic_changes(self._ledger.design, amended).items():
            statistic = f"the pre-specified statistic of {outcome}"
            what = f"thereby changed {statistic} from {change.was} to {change.now}"
            self._notes.append(note_about(event, what))
        self._note_closures(event, interim_looks)

    def subject_changed(self, change: Json) -> None:
        subject = self._ledger.subjects[change["id"]]
        new_values = change["now"]
        require(change["reason"], "a change has no reason")

        old_values: dict[str, Any] = {
            key: getattr(subject, key) for key in new_values.keys() & STANDING
        }
        if "covariates" in new_values:
            current = subject.covariates | subject.corrections
            old_values["covariates"] = {name: current[name] for name in new_values["covariates"]}
        compare_old_values(change["id"], change["was"], old_values)

    def outcomes_recorded(self, event: Event, body: Json) -> None:
        columns = self._ledger.design.outcome_columns
        amended = 0
        for row in body["subjects"]:
            known = self._outcomes_so_far(row)
            for name, value in row["outcomes"].items():
                require(columns[name].admits(value), "an outcome is not of its kind")
            replaced = {
                name: known[name] for name in row["outcomes"] if known.get(name) is not None
            }
            if replaced:
                require(body["reason"], "an amendment has no reason")
            compare_old_values(row["id"], row.get("was", {}), replaced)
            amended += len(replaced)

        counts = {"subjects": len(body["subjects"]), "amended": amended}
        required = self._ledger.codec.required_fields[Action.OUTCOMES_RECORDED]
        compare_fields("the count of", event["data"], counts, required)
        if amended:
            what = f"changed {count(amended, 'recorded outcome value')}: {body['reason']}"
            self._notes.append(note_about(event, what))

    def _note_closures(self, event: Event, interim_looks: int) -> None:
        data = event["data"]
        for closure in closures_in(data["changed"], data["design"]):
            what = (
                f"thereby closed the arm {closure.arm} from cohort {data['first_cohort']} on, by a "
                f"decision that {closure.grounds}"
            )
            caveat = closure.caveat(interim_looks)
            if caveat:
                what += f". {caveat}"
            self._notes.append(note_about(event, what))

    def _outcomes_so_far(self, row: Json) -> dict[str, float | None]:
        """Those of the subject that this row names, or of its patient in a trial of clusters."""
        require(row["id"] in self._ledger.subjects, "it names a subject who is not enrolled")
        names_patient = bool(row.get("patient"))
        has_clusters = bool(self._ledger.design.clusters)
        require(names_patient == has_clusters, "a patient is amiss")
        subject = self._ledger.subjects[row["id"]]
        return subject.outcomes.get(row.get("patient", NO_PATIENT), {})
