"""A multi-site trial with a member in every role."""

from tests.support import data
from tests.support.api import Trial, ok
from tests.support.servers import wait_until

ROLES = ["coordinator", "pharmacist", "statistician", "monitor", "auditor", "investigator"]
BLINDED_ROLES = ["coordinator", "statistician", "auditor", "investigator"]
SITES = ["North", "South"]


def subjects(first, count, site=None):
    """Odd numbers are in the South, unless a site is given."""
    made = enumerate(data.subjects(first, count), first)
    return [subject | {"site": site or SITES[number % 2]} for number, subject in made]


class Staff:
    """Each attribute is the trial as that member sees it."""

    def __init__(self, site, **changes):
        self.site = site
        design = {"blinded": True, "site_column": "hospital", "sites": SITES} | changes
        self.investigator = Trial.create(site.user("investigator"), **design)
        for role in ROLES[:-1]:
            setattr(self, role, self.join(role, role))

    def __getitem__(self, role):
        return getattr(self, role)

    def set_member(self, name, *roles, by="investigator", **change):
        return self[by].request("PUT", f"/members/{name}", json={"roles": roles, **change})

    def join(self, name, *roles, **change):
        trial = Trial(self.site.user(name))
        ok(self.set_member(name, *roles, **change), 200, 202)
        return trial

    def enroll(self, first, count):
        return ok(self.coordinator.send_cohort(subjects(first, count)), 201)

    def register(self, first, count=1, site=None, by="coordinator", **more):
        """One at a time, each waiting for the cohort if they fill the list."""
        return [
            ok(self[by].post("/subjects?wait=60", json=subject | more), 201, 202)
            for subject in subjects(first, count, site)
        ]

    def amend(self, by="investigator", **change):
        return self[by].post("/amendments", json={"reason": "Protocol 2.0", **change})

    def arms(self, cohort):
        shown = ok(self.monitor.get(f"/cohorts/{cohort}"))
        return {subject["id"]: subject["arm"] for subject in shown["assignments"]}

    def unblind_and_wait(self, member, label):
        """An emergency whose log is busy is entered later, which could reorder two of them."""
        ok(member.post("/emergencies", json={"id": label, "reason": "Overdose"}))
        entered = (
            "SELECT 1 FROM emergencies JOIN subjects ON subjects.id = subject_id "
            f"WHERE label = '{label}'"
        )
        wait_until(lambda: self.site.sql(entered), "the emergency's event")

    def lock(self):
        self.investigator.close()
        ok(self.investigator.post("/lock"))

    def unblind(self):
        self.lock()
        ok(self.investigator.post("/unblind"), 202)
        return ok(self.statistician.post("/unblind"), 200)

    def actions(self):
        return [(event["actor"], event["action"]) for event in self.auditor.events()]
