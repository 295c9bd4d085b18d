"""The form for a new trial."""

from html.parser import HTMLParser

import pytest

from rerand.faults import InputError
from rerand.intake.designs import design_text, parse_design
from rerand.stats.design import Design
from rerand.web.console.design_faults import checked
from rerand.web.console.design_form import DesignForm
from tests.support.api import ok
from tests.support.console import Visitor, words

AGE = {"name": "age", "type": "continuous", "min": 0, "max": 1e20, "aliases": ["years"]}
WARD = {"name": "ward", "type": "categorical", "levels": ["a | b", "a", 'ö"\\'], "aliases": ["w"]}
WARD["level_aliases"] = {"a | b": ["both"], "a": ["1", "first"]}
BASE = {
    "name": "study",
    "blinded": False,
    "arms": [{"name": "x", "weight": 1.5}, {"name": "y"}],
    "planned_cohorts": [20, 35, 10],
    "covariates": [AGE, WARD],
}
SEX = {"name": "sex", "type": "categorical", "levels": ["f", "m"]}
WEIGHTED_AGE = AGE | {"cuts": [49.5, 65], "weight": 2}
PAIN = {"name": "pain", "type": "continuous", "statistic": "adjusted"}
SURVIVAL = {"name": "os", "type": "time-to-event", "time": "t", "event": "c", "event_value": 0}
DOSES = [{"name": "low"}, {"name": "mid", "weight": 2}, {"name": "high"}, {"name": "none"}]
CONTRASTS = [
    {"arms": ["high", "low"]},
    {"name": "any dose", "weights": {"low": 0.333, "mid": 0.333, "high": 0.333, "none": -1}},
    {"arms": ["mid", "none"]},
]
FACTORS = [{"name": "aspirin"}, {"name": "diet", "levels": ["strict", "usual"]}]
CROSSED = ["aspirin + strict", "aspirin + usual", "no aspirin + strict", "no aspirin + usual"]


def as_form(keys, *offered):
    given = {key: value for key, value in (BASE | keys).items() if value is not None}
    design = Design.model_validate(given)
    base = design.as_brief_json() | {"blinded": design.blinded}
    return design, DesignForm(base, list(offered))


@pytest.mark.parametrize(
    "keys",
    [
        {"clusters": {}, "practice": True, "ceiling": 90, "confirmations": ["consent"]},
        {"site_column": "ward", "site_ceilings": {"a": 9}, "blinded": True},
        {"site_column": "ward", "balance": {"strata": ["ward"], "schedule": [5, 9, 30]}},
        {"site_column": "town", "balance": {"strata": ["ward"], "method": "best-of"}},
        {"site_column": "town", "sites": ["N", "S"], "analysis": {"replicates": 99}},
        {"waiting_list": {"schedule": "0 9 * * MON", "urgent": True}},
        {"waiting_list": {"cohort_size": 7, "max_wait_hours": 0.5}},
        {"outcomes": [SURVIVAL, {"name": "z", "type": "continuous", "statistic": "rank"}]},
        {"edition": 2},
        {"edition": 2, "balance": {"min_allocations": 1000}},
        {"balance": {"method": "blocks", "block_sizes": [5, 10], "strata": ["ward"]}},
        {"balance": {"method": "big-stick", "max_imbalance": 2}},
        {"balance": {"method": "minimization", "q": 0.9}, "covariates": [WEIGHTED_AGE, WARD]},
        {"balance": {"strata": ["sex", "ward"]}, "covariates": [AGE, WARD, SEX]},
        {"site_column": "ward", "covariates": [AGE, WARD | {"balance": False}]},
        {"covariates": [AGE | {"balance": False}, WARD], "outcomes": [PAIN | {"adjust_for": []}]},
        {"outcomes": [PAIN | {"adjust_for": ["ward", "age"]}]},
        {"arms": DOSES, "analysis": {"contrasts": CONTRASTS, "replicates": 99}},
        {"arms": [{"name": letter} for letter in "abcdefgh"]},
        {"arms": [DOSES[0] | {"closed": True, "closed_on_outcomes": False}, *DOSES[1:]]},
        {"arms": None, "factors": [*FACTORS, {"name": "walks"}]},
        {"arms": None, "factors": FACTORS, "analysis": {"contrasts": [{"arms": CROSSED[:2]}]}},
        {"arms": [{"name": n, "weight": 1 + ("no" in n)} for n in CROSSED], "factors": FACTORS},
    ],
)
def test_a_form_that_is_left_alone_changes_nothing(keys):
    design, form = as_form(keys, {"name": "town", "type": "categorical", "levels": ["P", "Q"]})
    assert parse_design(design_text(form.design(form.fields())).encode()) == design


@pytest.mark.parametrize(
    ("typed", "fault"),
    [
        ({"planned_size": "1,200"}, "Subjects in all: Type a whole number"),
        ({"blinded": ""}, "Blinding: Choose one"),
        ({"layout": "arms-4", "arm-2": "z"}, "Third arm: Fill this in"),
        ({"layout": "arms-3", "arm-2": "z", "weight-1": "0"}, "Last arm's share: "),
        ({"layout": "arms-3", "arm-2": "z", "method": "pair-switching"}, "Arms: .* two arms"),
        ({"layout": "factors-2", "factor-0": "a"}, "Second factor: Fill this in"),
        ({"layout": "factors-2", "factor-0": "a", "factor-1": "b", "without-0": "a"}, "First fac"),
        ({"max-0": "1e999"}, "Covariate age: "),
        ({"levels-1": "a"}, "Covariate ward: List two or more"),
        ({"site_column": "town"}, "Sites: List two or more"),
        ({"use-0": "", "use-1": ""}, "Tick at least one covariate"),
        ({"outcome-name-0": "os", "outcome-type-0": "time-to-event"}, "Outcome os: .* time column"),
        ({"method": "lottery"}, "Method: Must be one of"),
        ({"method": "blocks", "block_sizes": "4,6"}, "Block sizes: each must be a multiple of 5"),
        ({"method": "blocks", "block_sizes": "five"}, "Block sizes: Type a whole number"),
        ({"method": "big-stick", "max_imbalance": "0"}, "Largest gap between the arms: "),
        ({"method": "minimization"}, "Cut points of age: Minimization needs one or more"),
        ({"method": "minimization", "cuts-0": "1,5"}, "Cut points of age: .* a space between them"),
        ({"method": "minimization", "cuts-0": "65 50"}, "Covariate age: Cut points: list them"),
        ({"method": "minimization", "cuts-0": "50", "q": "80"}, "Chance of the better arm: "),
        ({"role-0": "strata"}, "Covariate age: To stratify by it, it must hold categories"),
        ({"role-0": "adjust", "role-1": "adjust"}, "none is used for balance"),
        (
            {"outcome-name-0": "z", "outcome-type-0": "binary"}
            | {"adjust-0": "listed", "adjust_for-0": "bmi"},
            "Outcome z: bmi is not a covariate.* choose “Only adjust for it”",
        ),
    ],
)
def test_a_fault_is_named_as_the_form_names_it(typed, fault):
    _, form = as_form({})
    with pytest.raises(InputError, match=fault):
        checked(form.design(form.fields() | typed))


def test_the_options_of_other_methods_are_dropped():
    _, form = as_form(
        {"balance": {"method": "minimization", "q": 0.9}, "covariates": [WEIGHTED_AGE, WARD]}
    )
    hidden = {"max_imbalance": "x", "budget": "x"}
    typed = form.fields() | hidden | {"method": "blocks", "block_sizes": "5,10", "role-1": "strata"}
    keys = form.design(typed)
    assert keys["balance"] == {"method": "blocks", "block_sizes": [5, 10], "strata": ["ward"]}
    assert keys["covariates"][0] == AGE


def test_the_control_stays_last_as_arms_come_and_go():
    _, form = as_form({"arms": DOSES, "analysis": {"contrasts": CONTRASTS}})
    more = checked(form.design(form.fields() | {"layout": "arms-5", "arm-4": "top", "arm-0": "a"}))
    assert more.arm_names == ["a", "mid", "high", "top", "none"]
    assert [each.name for each in more.contrasts()][:2] == ["high against a", "any dose"]
    fewer = checked(form.design(form.fields() | {"layout": "arms-3"}))
    assert fewer.arm_names == ["low", "mid", "none"]
    assert [each.name for each in fewer.contrasts()] == ["mid against none"]
    assert checked(form.design(form.fields() | {"layout": "arms-2"})).arm_names == ["low", "none"]


def test_the_contrasts_of_a_planned_analysis_follow_their_arms():
    planned = [{"outcome": "pain", "contrasts": CONTRASTS[:1]}]
    outcomes = [{"name": "pain", "type": "continuous"}]
    _, form = as_form({"arms": DOSES, "outcomes": outcomes, "analysis": {"prespecified": planned}})
    design = checked(form.design(form.fields() | {"arm-0": "least"}))
    assert design.analysis.prespecified[0].contrasts[0].arms == ("high", "least")


def test_a_factorial_needs_only_the_names_of_its_factors():
    _, form = as_form({})
    typed = {"layout": "factors-2", "factor-0": "aspirin", "factor-1": "diet", "factor-2": "unread"}
    keys = form.design(form.fields() | typed | {"with-1": "strict", "without-1": "usual"})
    design = checked(keys)
    assert design.arm_names == CROSSED
    assert "arms" not in keys
    assert "arms" not in design.as_brief_json()


class Controls(HTMLParser):
    """What a browser would send of a page's forms."""

    def __init__(self, response):
        super().__init__()
        self.values, self.open = {}, None
        self.feed(response.text)

    def handle_starttag(self, tag, attributes):
        own = dict(attributes)
        if tag == "input" and (own.get("type") not in ("checkbox", "radio") or "checked" in own):
            self.values[own["name"]] = own["value"]
        elif tag in ("select", "textarea"):
            self.open = own["name"]
        elif tag == "option" and ("selected" in own or self.open not in self.values):
            self.values[self.open] = own["value"]

    def handle_data(self, data):
        if self.lasttag == "textarea":
            self.values.setdefault(self.open, data)


def send(visitor, page, path="/new/edit", **changes):
    return visitor.submit(path, **Controls(page).values | changes)


def test_a_trial_of_several_sites_from_a_sample(plain_site):
    client, rows = plain_site.user("lead"), range(40)
    sample = "id,tumor_site,SiteId,sex,sexn,age,name\n" + "".join(
        f"P{n},{'ab'[n % 3 > 0]},{701 + n % 7},{'FM'[n % 2]},{n % 2 + 1},{30 + n},Secret{n}\n"
        for n in rows
    )
    visitor = Visitor(plain_site, "lead")
    page = visitor.submit("/new", sample)
    assert "The same groups as sex" in words(page)
    assert "Secret" not in page.text
    assert "Blinding: Choose one" in words(send(visitor, page))
    page = send(visitor, page, blinded="yes", site_use="strata", more="outcomes", **{"use-0": ""})
    typed = {"outcome-name-3": "died", "outcome-type-3": "binary", "levels-1": "F | w\r\nM"}
    page = send(visitor, send(visitor, page, **typed), "/new/check", edit="yes")
    assert "tumor_site" in words(page)  # still on offer
    send(visitor, send(visitor, page, name="study"), "/new/create", sure="yes")
    design = ok(client.get("/v1/trials/study"))["design"]
    site, sex, age = design["covariates"]
    assert (site["levels"], age["name"]) == ([str(n) for n in range(701, 708)], "age")
    assert (sex["levels"], sex["level_aliases"]) == (["F", "M"], {"F": ["w"]})
    assert (design["blinded"], design["site_column"]) == (True, "SiteId")
    assert design["balance"]["strata"] == ["SiteId"]
    assert design["edition"] == 2
    assert [(o["name"], o["type"]) for o in design["outcomes"]] == [("died", "binary")]


def test_later_columns_are_left_out_and_can_be_put_back(plain_site):
    client = plain_site.user("lead")
    sample = "token,status,age,arm\n" + "".join(
        f"T{n},{n % 3 % 2},{30 + 2 * n},{'ab'[n % 2]}\n" for n in range(20)
    )
    visitor = Visitor(plain_site, "lead")
    assert (
        Controls(visitor.submit("/new", sample, id_column="token")).values["id_column"] == "token"
    )
    assert "“Id column” option names no" in words(visitor.submit("/new", sample, id_column="x"))

    page = visitor.submit("/new", sample)
    typed = Controls(page).values
    ticked = [typed[f"name-{n}"] for n in range(3) if f"use-{n}" in typed]
    assert (ticked, typed["id_column"]) == (["age"], "")
    assert "No id column was found" in words(page)
    assert "arm Its name suggests the arm" in words(page).partition("Left out, since they")[2]

    page = send(visitor, page, name="study", blinded="no", id_column="token", **{"use-1": "yes"})
    page = send(visitor, send(visitor, page, "/new/check", edit="yes"))
    assert "status looks measured after allocation" in words(page)
    assert "on age, status . Each of these is known before randomization" in words(page)
    assert send(visitor, page, "/new/create").status_code == 422
    send(visitor, page, "/new/create", sure="yes")
    design = ok(client.get("/v1/trials/study"))["design"]
    assert [covariate["name"] for covariate in design["covariates"]] == ["age", "status"]


def test_a_trial_from_an_empty_form(plain_site):
    plain_site.user("lead")
    visitor = Visitor(plain_site, "lead")
    typed = {"name": "s", "blinded": "no", "planned_size": 50, "cohort_size": 25}
    page = send(visitor, visitor.get("/new/edit"), **typed, **{"use-1": "yes", "name-1": "age"})
    assert "50 subjects, in 2 cohorts" in words(page)
    assert "Edition of the defaults 2" in words(page)
    assert "With edition = 2" not in words(page)


@pytest.mark.parametrize(
    ("arms", "said", "names"),
    [
        (
            {"layout": "arms-3", "arm-2": "high", "weight-1": "2"},
            "control (the control): a chance of 1 in 2",
            ["treatment", "high", "control"],
        ),
        (
            {"layout": "factors-2", "factor-0": "a", "factor-1": "b"},
            "The main effect of each factor",
            ["a + b", "a + no b", "no a + b", "no a + no b"],
        ),
    ],
)
@pytest.mark.long
def test_a_trial_of_more_arms_from_an_empty_form(plain_site, arms, said, names):
    client = plain_site.user("lead")
    visitor = Visitor(plain_site, "lead")
    typed = {"name": "study", "blinded": "no", "planned_size": 96, "cohort_size": 48}
    typed |= {"use-0": "yes", "name-0": "age"}
    page = send(visitor, visitor.get("/new/edit"), **typed, **arms)
    page = send(visitor, send(visitor, page, "/new/check", edit="yes"))
    assert said in words(page)
    assert "plain randomization would give 3 ." in words(page)
    send(visitor, page, "/new/create", sure="yes")
    assert [arm["name"] for arm in ok(client.get("/v1/trials/study"))["design"]["arms"]] == names


def test_a_design_file_keeps_its_edition_through_the_form(plain_site):
    client = plain_site.user("lead")
    visitor = Visitor(plain_site, "lead")
    page = visitor.submit("/new", design_text(BASE), kind="design")
    page = send(visitor, send(visitor, page, "/new/check", edit="yes"))
    assert "This design is edition 1. With edition = 2," in words(page)
    send(visitor, page, "/new/create", sure="yes")
    stored = ok(client.get("/v1/trials/study"))["design"]
    assert Design.model_validate(stored) == Design.model_validate(BASE)


def test_a_trial_of_minimization_that_only_adjusts_for_one_covariate(plain_site):
    client = plain_site.user("lead")
    visitor = Visitor(plain_site, "lead")
    typed = {"name": "study", "blinded": "no", "planned_size": 50, "cohort_size": 1}
    typed |= {"method": "minimization", "q": "0.85"}
    typed |= {"use-0": "yes", "name-0": "age", "cuts-0": "50, 65"}
    typed |= {"use-1": "yes", "name-1": "bmi", "role-1": "adjust"}
    typed |= {"outcome-name-0": "pain", "adjust-0": "listed", "adjust_for-0": "bmi"}
    page = send(visitor, visitor.get("/new/edit"), **typed)
    assert "balanced on age . Collected for the analysis, and not balanced: bmi" in words(page)
    assert "cut at 50 and 65" in words(page)
    send(visitor, page, "/new/create", sure="yes")
    assert "pain is adjusted for bmi" in visitor.page("/trials/study/design")

    added = {"reason": "SAP 2", "outcome": "sleep", "type": "continuous", "adjust": "none"}
    page = visitor.submit("/trials/study/design/amend", **added)
    assert "adjust_for: none" in words(page)
    send(visitor, page, "/trials/study/design/amend/check", sure="yes")
    design = ok(client.get("/v1/trials/study"))["design"]
    assert [outcome["adjust_for"] for outcome in design["outcomes"]] == [["bmi"], []]
    assert [covariate.get("cuts") for covariate in design["covariates"]] == [[50, 65], None]
