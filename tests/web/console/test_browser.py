"""Whole trials in Chromium, on a real server. Users' text is markup throughout."""

import re

import pytest

from tests.support.console import PASSWORD
from tests.support.data import ROOT

pytestmark = pytest.mark.long

EVIL = "<x-evil onclick=alert(1)>\"'"
EXAMPLES = ROOT / "examples"
ROLES = ["investigator", "coordinator", "pharmacist", "statistician", "monitor", "auditor"]


def cohort(number):
    text = (EXAMPLES / f"cohort-{number}.csv").read_text()
    return text.replace("P001", "<x-evil>1").replace(",yes", ",<x-evil>$yes$")


def set_up_accounts(new_tab, server):
    admin = new_tab(server.url)
    link = re.search(r"http\S+welcome\S+", server.log.read_text())[0]
    admin.page.goto(link)
    admin.look("first-account", "Set up the first account")
    admin.accept(link)
    tabs = {}
    for role in ROLES:
        admin.fill(name=role)
        admin.press("Make an invitation")
        tabs[role] = new_tab(server.url).accept(admin.page.locator(".good code").inner_text())
    admin.look("accounts", "auditor")
    admin.page.goto(link)
    admin.look("refused", "already used")
    return tabs


def create_trial(tab):
    tab.follow("Start a new trial")
    tab.look("new")
    tab.tick("A design file")
    design = (EXAMPLES / "design.toml").read_text().replace("9999", "499")
    design = "blinded = true\n" + design.replace('"yes"', '"<x-evil>$yes$"')
    tab.upload("design.toml", design.replace('"pressure"', '"</textarea><x-evil>"'))
    tab.press("Draft the trial")
    tab.look("new-refused", "name: Use up to 64")
    tab.fill(text=design)
    tab.press("Check again")
    tab.press("Change the design")
    tab.press("Check the design")
    tab.fill(effect=6, sd=14, r2=0.5)
    tab.press("Work out the power")
    tab.look("new-check", "Draws expected", "plain randomization would give 8", "finds the effect")
    tab.confirm("Create the trial")
    tab.follow("Add members")
    for role in ROLES[1:]:
        tab.fill(user=role)
        tab.page.check(f"[name=roles][value={role}]")
        tab.press("Save member")
    tab.look("members", "pharmacist")


def enroll(tab):
    """Returns the first subject's code."""
    page = tab.page
    tab.press("Sign out")
    tab.look("sign-in", "You are signed out")
    page.focus("[name=name]")  # by keyboard alone
    for text, key in (("coordinator", "Tab"), (PASSWORD, "Enter")):
        page.keyboard.type(text)
        page.keyboard.press(key)
    tab.look("trials", "pressure")
    tab.follow("pressure")
    tab.follow("Enroll the next cohort")
    tab.look("enroll")
    tab.upload("monday.csv", cohort(1).replace("female", "<x-evil>f", 1))
    tab.press("Check the file")
    tab.look("enroll-faults", "Nobody was enrolled")
    assert re.match("<x-evil>f\\s+Fault: Unknown level", page.locator("td.bad").inner_text())
    tab.upload("monday.csv", cohort(1))
    tab.press("Check the file")
    tab.look("enroll-check", "30 subjects read from monday.csv", "Enrolling is final")
    page.check("[name=sure]")
    page.get_by_role("button", name="Enroll 30 subjects").dblclick()
    tab.look("cohort", "Print the list", "<x-evil>1")
    codes = page.locator("td.code").all_inner_texts()
    page.reload()
    assert page.locator("td.code").all_inner_texts() == codes
    page.go_back()
    tab.look("enroll-again", "These subjects are cohort 1")
    for number in (2, 3, 4):
        tab.follow("Enroll")
        tab.upload("next.csv", cohort(number))
        tab.press("Check the file")
        tab.confirm("Enroll 30 subjects")
        tab.sees("Print the list")
    tab.follow("Cohorts")
    tab.look("cohorts", "Cohort 4")
    assert page.locator("tbody tr").count() == 4
    return codes[0]


def care_for_subjects(tab, arm):
    tab.follow("Subjects")
    tab.fill(search="evil")
    tab.press("Search")
    tab.look("subjects", "1 subject found")
    tab.follow("<x-evil>1")
    tab.fill(**{"value-0": 44, "reason": EVIL})
    tab.press("Save the correction")
    tab.fill(mark="withdraw", why=EVIL)
    tab.press("Record it")
    tab.look("subject", "Withdrawn", "44")
    tab.follow("Unblind this subject in an emergency")
    tab.fill(reason=EVIL)
    tab.look("emergency")
    tab.confirm("Show the arm")
    tab.look("emergency-arm", arm)


def without_signing_in(tab, arm):
    tab.page.goto("/")
    tab.follow("Emergency unblinding, without signing in")
    tab.fill(name="coordinator", password=PASSWORD, id="<X-evil>01", reason="Collapsed")
    tab.confirm("Show the arm")
    tab.look("emergency-matches", "Did you mean one of these?")
    tab.fill(password=PASSWORD)
    tab.page.check("[name=match][value='<x-evil>1']")
    tab.confirm("Show the arm")
    tab.look("emergency-signed-out", arm)


def print_code_breaks(tab):
    tab.follow("Code-break list")
    tab.look("code-breaks", "Record that it was used")
    tab.fill(from_cohort=4)
    tab.press("Show the list")
    tab.look("code-break-list", "30 subjects", "Opened by")


def record_outcomes(tab, arms):
    header, *rows = (EXAMPLES / "potential-outcomes.csv").read_text().splitlines()
    rows = [row.replace("P001", "<x-evil>1") for row in rows]
    seen = [row for row in rows if arms[row.split(",")[0]] == row.split(",")[1]]
    tab.follow("Outcomes")
    tab.upload("week12.csv", "\n".join([header, *seen[:2], "P999,drug,high,1"]))
    tab.press("Check the file")
    tab.look("outcomes-faults", "P999 is not enrolled")
    tab.upload("week12.csv", "\n".join([header, *seen[:-2]]))
    tab.press("Check the file")
    tab.look("outcomes-check", "118 rows", "Still missing: P119, P120")
    tab.confirm("Record 236 values")
    tab.fill(**{"cell-1-0": "P120", "cell-1-1": 140, "cell-2-0": "<x-evil>1", "cell-2-1": 14.1})
    tab.press("Check the typed outcomes")
    tab.look("outcomes-change", "What would change", "Check its decimal point")
    tab.follow("Change what you typed")
    tab.fill(**{"cell-2-1": 141})
    tab.press("Check the typed outcomes")
    tab.fill(reason="Measured again")
    tab.confirm("Record 2 values")
    tab.look("outcomes", "The outcomes are recorded", "119")


def test_a_blinded_trial_from_first_sign_in_to_report(new_tab, install, tmp_path):
    server = install().serve()
    tabs = set_up_accounts(new_tab, server)
    lead, coordinator, pharmacist, statistician, monitor, auditor = tabs.values()
    create_trial(lead)
    code = enroll(coordinator)
    for tab in (pharmacist, statistician, monitor, auditor):
        tab.page.goto("/trials/pressure")

    pharmacist.follow("Look up a code")
    pharmacist.fill(code=code.lower())
    pharmacist.press("Look up")
    pharmacist.look("lookup", "<x-evil>1")
    arm = pharmacist.page.locator(".big").inner_text()
    care_for_subjects(coordinator, arm)
    without_signing_in(new_tab(server.url), arm)
    print_code_breaks(pharmacist)

    monitor.follow("See the balance")
    monitor.look("balance", "How unbalanced the arms are")
    monitor.follow("Cohort 4")
    monitor.look("draws", "The star is the one that was accepted")
    table = monitor.page.request.get("/trials/pressure/assignments").text().splitlines()
    arms = {line.split(",")[0]: line.split(",")[-1] for line in table[1:]}
    assert arms["<x-evil>1"] == arm
    record_outcomes(coordinator, arms)

    lead.follow("Overview")
    lead.look("overview", "120 of 120", "The planned size is reached")
    lead.follow("Close enrollment")
    lead.look("finish", "None can be undone")
    lead.confirm("Close enrollment")
    lead.sees("replays are sealed", "systolic_week12 is missing for 1 subject")
    lead.confirm("Lock the outcomes")
    lead.confirm("Ask to unblind")
    lead.sees("It waits for another member")

    statistician.follow("Overview")
    statistician.follow("See the request")
    statistician.look("approvals", "unblind the whole trial")
    statistician.confirm("Approve")
    statistician.follow("Results")
    statistician.press("Analyse")
    statistician.look("analysis", "From 499 replays", "The outcome is missing")
    statistician.follow("Results")
    statistician.look("results", "Pre-specified")

    auditor.follow("Audit log")
    auditor.look("audit", f"coordinator unblinded <x-evil>1 in an emergency. Reason: “{EVIL}”")
    with auditor.page.expect_download() as bundle:
        auditor.page.get_by_role("button", name="Export the bundle").click()
    assert "Verified" in install().run("verify", bundle.value.path(), "--plain-runs", 0).stdout
    auditor.follow("Report")
    auditor.look("report-links")
    with auditor.page.expect_download() as report:
        auditor.page.get_by_role("link", name="Download it").click()
    report.value.save_as(tmp_path / "report.html")
    auditor.page.goto((tmp_path / "report.html").as_uri())
    auditor.look("report", "Allocated to drug: 60", "From 499 replays", EVIL, "<x-evil>$yes$")
    assert auditor.page.evaluate("getComputedStyle(document.body).margin") == "0px"


def test_a_practice_trial_with_a_waiting_list(new_tab, install):
    installation = install()
    tab = new_tab(installation.serve().url)
    tab.accept(installation.run("user", "invite", "lead").stdout.strip())
    tab.follow("Planning")
    tab.fill(effect=2, sd=4, covariates=10, r2=0.3)
    tab.press("Calculate")
    tab.look("planning", "Complete randomization", "would adjust for its covariates")
    tab.page.goto("/account")
    tab.fill(name="script")
    tab.press("Make a token")
    tab.look("account", "rerand_")
    token = tab.page.locator(".good code").inner_text()

    tab.page.goto("/new")
    tab.upload("ward.csv", (EXAMPLES / "cohort-1.csv").read_text())
    tab.press("Draft the trial")
    for box in tab.page.locator("[name^=use-]:checked").all()[:0:-1]:
        box.uncheck()
    tab.tick("One at a time")
    tab.tick("cannot wait")
    tab.fill(blinded="no", planned_size=40, cohort_size=2, max_wait_hours=48)
    tab.fill(site_column="hospital", sites="North\n<x-evil>South", site_use="record")
    tab.fill(**{"confirmations": "consent", "arm-0": "<x-evil>a", "max-0": "old"})
    tab.press("Check the design")
    tab.look("new-form", "Covariate age: Type a number")
    tab.fill(**{"max-0": 90})
    tab.press("Check the design")
    tab.sees("A number up to 90")
    tab.confirm("Create the trial")
    tab.follow("Design")
    tab.press("Make a practice copy")
    tab.sees("PRACTICE TRIAL")

    def register(label, age):
        tab.follow("Waiting list")
        tab.fill(**{"cell-1-0": label, "cell-1-1": "<x-evil>South", "cell-1-2": age})
        tab.tick("consent")
        tab.press("Check the subject")

    register(EVIL, 61)
    tab.look("waiting-check", EVIL)
    tab.confirm("Add to the list")
    tab.look("registration", "They have no arm yet")
    register("W2", 95)
    tab.look("waiting", "The next cohort is due at", "as soon as 1 more join", "90")

    tab.follow("Design")
    tab.follow("Amend the design")
    tab.fill(reason=EVIL, max=100, planned_size=60)
    tab.look("amend")
    tab.press("See the effect")
    tab.look("amend-check", "age: max")
    tab.confirm("Amend the design")
    tab.fill(reason=EVIL)
    tab.press("Pause")
    tab.look("design", "Version 2", "Enrollment is paused")
    tab.fill(reason="Stock arrived")
    tab.press("Resume")
    register("W2", 95)
    tab.confirm("Add to the list")
    tab.sees("Enrolled in cohort 1, in the arm")

    tab.follow("Enroll")
    tab.fill(**{"cell-2-0": "T1", "cell-2-1": "North", "cell-2-2": "<x-evil>"})
    tab.press("Add rows")
    tab.press("Check the typed subjects")
    tab.look("typed-faults", "Nobody was enrolled")
    assert tab.page.locator("[aria-invalid]").count() == 2
    tab.fill(**{"cell-1-2": 50})
    tab.tick("consent, row 1")
    tab.press("Check the typed subjects")
    tab.confirm("Enroll 1 subject")
    tab.sees("Print the list", "T1")
    installation.run("report", "ward-practice", RERAND_TOKEN=token)
    tab.page.goto((installation.folder / "ward-practice-report.html").as_uri())
    tab.look("report-practice", "PRACTICE TRIAL", "Put on the waiting list: 2", "Version 2")


def test_the_form_shows_just_the_chosen_methods_options_without_javascript(new_tab, install):
    installation = install()
    tab = new_tab(installation.serve().url, java_script_enabled=False)
    tab.accept(installation.run("user", "invite", "lead").stdout.strip())
    tab.page.goto("/new/edit")
    tab.tick("Another covariate")

    def shown():
        names = ("block_sizes", "max_imbalance", "q", "cuts-0", "adjust_for-0")
        return [name for name in names if tab.page.locator(f'[name="{name}"]').is_visible()]

    assert shown() == []
    for choice, expected in [
        ({"method": "blocks"}, ["block_sizes"]),
        ({"method": "big-stick"}, ["max_imbalance"]),
        ({"method": "minimization"}, ["q", "cuts-0"]),
        ({"role-0": "adjust", "adjust-0": "listed"}, ["q", "adjust_for-0"]),
    ]:
        tab.fill(**choice)
        assert shown() == expected
