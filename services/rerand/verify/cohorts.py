"""Checking each cohort as it was submitted and allocated, and against any receipt."""

from typing import Any

from rerand import limits
from rerand.record import bundle, checkpoints, concealment
from rerand.record.events import Action, Bodies, Json
from rerand.record.fields import without_later_fields
from rerand.record.ledger import Ledger
from rerand.stats.allocation.coding import CodedCohort, code_subjects
from rerand.stats.values.checking import covariate_value
from rerand.text import id_key
from rerand.verify.allocations import AllocationChecker
from rerand.verify.archive import Archive
from rerand.verify.findings import compare, compare_fields, examining, require


class CohortChecker:
    """Follows the cohorts in order. A blinded reader has no allocations to check."""

    def __init__(
        self,
        ledger: Ledger,
        archive: Archive,
        seed: bytes | None,
        notes: list[str],
        *,
        blinded_reader: bool,
    ) -> None:
        self._ledger = ledger
        self._archive = archive
        self._seed = seed
        self._notes = notes
        self._blinded_reader = blinded_reader
        self._codec = ledger.codec
        self._required_fields = ledger.codec.required_fields
        self._allocations = AllocationChecker(ledger.created["algorithm"], seed, ledger.codec)
        self._id_keys: set[str] = set()
        """The `id_key` of everyone enrolled."""
        self._fingerprints: dict[int, dict[str, str]] = {}
        """By cohort, the fingerprints that its allocation must have, as far as they are known."""

        self.coded: list[CodedCohort] = []
        """The covariates of every cohort that was submitted."""
        self.allocated_count = 0
        self.draws_checked = 0

    @property
    def pending_count(self) -> int:
        """How many cohorts were submitted and are not yet allocated."""
        return len(self.coded) - self.allocated_count

    def submitted(self, data: Json, body: Json) -> None:
        subjects = body["subjects"]
        number = len(self.coded) + 1
        heading = self._checked_heading(data, number, len(subjects))

        self._fingerprints[number] = {}
        if data.get("receipt"):
            self._entered_again(number, data["receipt"])
        if self._seed:
            fingerprint = concealment.subjects_fingerprint(
                self._codec, self._seed, heading, subjects
            )
            self._expect_fingerprint(number, "subjects", fingerprint)
            if self._ledger.design.blinded:
                self._check_codes(self._seed, body["codes"], len(subjects))

        require(1 <= len(subjects) <= limits.COHORT_SUBJECTS, "no cohort can have this size")
        self._id_keys.update(id_key(subject["id"]) for subject in subjects)
        are_all_new = len(self._id_keys) == len(self._ledger.subjects) + len(subjects)
        require(are_all_new, "it enrolls a subject for the second time")

        design = self._ledger.design
        values = [self._covariate_values(subject) for subject in subjects]
        self.coded.append(CodedCohort(design, code_subjects(design, values)))

    def allocated(self, data: Json, bodies: Bodies) -> None:
        number = data["cohort"]
        is_next = number == self.allocated_count + 1 and self.pending_count > 0
        require(is_next, "a cohort is allocated out of turn")
        self.allocated_count += 1
        design_version = self._ledger.design_versions[number - 1]
        compare("its design version", data["design_version"], design_version)

        if not self._blinded_reader:
            self._check_allocation(number, bodies)

        # Without the seed or a receipt, a fingerprint cannot be known and stands as recorded.
        recorded = data["fingerprints"]
        expected = recorded | self._fingerprints.pop(number)
        required = self._required_fields["fingerprints"]
        compare_fields("the fingerprint of the", recorded, expected, required)

    def closed(self, data: Json) -> None:
        totals = {"cohorts": len(self.coded), "enrolled": len(self._ledger.subjects)}
        compare_fields("the count of", data, totals, self._required_fields[Action.CLOSED])

    def _checked_heading(self, data: Json, number: int, size: int) -> Json:
        """The event's data without its receipt, which is what the fingerprint covers."""
        recorded = {key: value for key, value in data.items() if key != "receipt"}
        expected = {"cohort": number, "size": size, "design_version": len(self._ledger.designs)}
        required = self._required_fields[Action.SUBMITTED]
        heading: Json = without_later_fields(expected, recorded, required)
        compare("its", recorded, heading)
        return heading

    def _entered_again(self, number: int, receipt: Json) -> None:
        is_signed = checkpoints.is_signed_by(self._ledger.created["public_key"], receipt)
        require(is_signed and receipt["cohort"] == number, "its receipt is not this cohort's")
        self._fingerprints[number].update(receipt["fingerprints"])
        self._notes.append(
            f"Cohort {number} was lost in a restore, and entered again with its receipt"
        )

    def _expect_fingerprint(self, number: int, name: str, recomputed: str) -> None:
        """Remember a fingerprint, which must agree with the cohort's receipt if there is one."""
        known = self._fingerprints[number].setdefault(name, recomputed)
        require(known == recomputed, "it differs from its receipt")

    def _check_codes(self, seed: bytes, recorded: list[str], size: int) -> None:
        enrolled = len(self._ledger.subjects)
        codes = [concealment.allocation_code(seed, enrolled + place) for place in range(size)]
        compare("allocation code", recorded, codes)

    def _covariate_values(self, subject: Json) -> dict[str, Any]:
        """Read as the service reads them, so that a value which the design refuses fails here."""
        return {
            covariate.name: covariate_value(covariate, subject["covariates"][covariate.name])
            for covariate in self._ledger.design.covariates
        }

    def _check_allocation(self, number: int, bodies: Bodies) -> None:
        member = bundle.draws_name(number)
        with examining(f"cohort {number} ({member})"), self._archive.open(member) as draws:
            payload = bodies["allocation"]
            self.draws_checked += self._allocations.check(self.coded[number - 1], payload, draws)
        if self._seed:
            assignment = payload["assignment"]
            fingerprint = concealment.arms_fingerprint(self._codec, self._seed, number, assignment)
            self._expect_fingerprint(number, "arms", fingerprint)
