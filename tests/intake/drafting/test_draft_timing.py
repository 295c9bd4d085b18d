"""Which columns a draft takes to be measured after allocation. Every sample is synthetic."""

import numpy as np
import pytest

from rerand.intake.designs import parse_design
from rerand.intake.drafting import draft_design, find_draft
from rerand.intake.drafting.writing import PLACEHOLDER
from tests.support import files
from tests.support.reading import upload

N = 120


@pytest.fixture
def rng():
    return np.random.default_rng(20)


def table(**columns):
    columns = {"id": [f"P{n}" for n in range(N)]} | columns
    cells = [np.asarray(column, dtype=object).tolist() for column in columns.values()]
    return [list(columns), *map(list, zip(*cells, strict=True))]


def later(sample):
    """The reasons, by name. None of these columns may be in force."""
    content = files.delimited(sample) if isinstance(sample, list) else sample
    reasons = {c.name: c.later for c in find_draft(upload(content)).later}
    text = draft_design(content)
    assert reasons.keys().isdisjoint(c.name for c in parse_design(text.encode()).covariates)
    assert all(reason in text for reason in reasons.values())
    return reasons


def measured(rng, around=130.0, spread=12):
    return np.round(around + spread * rng.standard_normal(N), 1)


def coin(rng, chance=0.5):
    return (rng.random(N) < chance).astype(int)


def test_names_of_later_columns(rng):
    names = """arm TRT01P tx_group randomisedTo Behandlungsgruppe groupe_de_traitement outcome died
        mort30 décès OS.time pfs_event futime status time_to_relapse sbp_wk12 pain_6m hba1c_12months
        V3_weight fuWeight postop_pain change_from_baseline adherence pills_taken withdrawn any_sae
        icu_days 死亡""".split()  # noqa: SIM905
    for name in names:
        assert "Its name suggests" in later(table(age=measured(rng), **{name: coin(rng)}))[name]


def test_names_of_baseline_columns_that_have_such_a_word(rng):
    names = """age_group blood_group smoking_status prior_treatment previous_relapse bp_treatment
        time_since_diagnosis disease_duration postmenopausal bmi_kg_m2 vitamin_d3 free_t4 cd4
        arm_circumference end_stage_renal heart_failure falls_last_12_months baseline_outcome_score
        weight_at_randomisation family_history_death random_glucose sbp_day1 visit1_sbp survey_score
        predicted_mortality""".split()  # noqa: SIM905
    assert later(table(**{name: measured(rng) for name in names})) == {}


@pytest.mark.parametrize("kind", files.DATASETS)
def test_variable_labels(kind, rng):
    labels = {"a": "Weight at entry", "b": "Status at ten years", "c": "Change from baseline"}
    rows = table(a=measured(rng), b=coin(rng), c=measured(rng, 0))
    found = later(files.dataset(kind, rows, column_labels=labels))
    assert found == dict.fromkeys("bc", "Its label suggests a later visit")


def test_a_second_header_is_a_label_and_a_heading_above_is_a_section(rng):
    names, *rows = table(q1=measured(rng), q2=coin(rng))
    described = ["Response ID", "How tall are you?", "Did you have any side effects?"]
    assert list(later([names, described, *rows])) == ["q2"]
    rows = table(sbp=measured(rng), hr=measured(rng), mood=measured(rng), pain=measured(rng))
    book = files.workbook("xlsx", Data=[[None, "Baseline", None, "Week 12", None], *rows])
    assert list(later(book)) == ["mood", "pain"]


def test_categories(rng):
    def of(*levels):
        return rng.choice(levels, N)

    rows = table(a=of("Placebo", "Zentamab"), b=of("left", "right"), c=of("Alive", "Dead"))
    assert later(rows) == {
        "a": "Its categories suggest the arm",
        "c": "Its categories suggest an event or its status",
    }


@pytest.mark.parametrize(
    "names",
    [
        ("sbp0", "sbp4", "sbp12"),
        ("sbp_bl", "sbp_1", "sbp"),
        ("BP", "BP.1", "BP.2"),
        ("cd40", "cd420", "cd496"),
        ("t1_mood", "t2_mood", "t3_mood"),
    ],
)
def test_only_the_first_of_a_series_stays(names, rng):
    first = measured(rng)
    columns = {name: np.round(first + measured(rng, 0, 5), 1) for name in names[::-1]}
    reason = f"It looks like a later measurement of {names[0]}"
    assert later(table(**columns)) == dict.fromkeys(names[1:], reason)


def test_numbered_items_and_indicators_are_no_series(rng):
    mood, grade = coin(rng), rng.integers(0, 3, N)
    items = {f"q{n}": mood + rng.integers(0, 3, N) for n in range(1, 13)}
    indicators = {f"ecog_{n}": (grade == n).astype(int) for n in range(3)}
    assert later(table(**items, **indicators, x1=measured(rng), x2=measured(rng))) == {}


def test_a_time_and_its_status(rng):
    days = np.round(rng.exponential(300, N))
    rows = table(age=measured(rng), stroke_days=days, stroke=coin(rng))
    assert list(later(rows)) == ["stroke_days", "stroke"]
    unnamed = table(age=measured(rng), u=np.minimum(days, 365), w=(days < 365).astype(int))
    assert list(later(unnamed)) == ["u", "w"]
    assert later(table(illness_years=days, smoker=coin(rng))) == {}


def test_ties_to_the_arm_and_to_an_outcome(rng):
    arm, died = coin(rng), coin(rng, 0.4)
    rows = table(
        arm=arm,
        level=np.round(measured(rng) + 40 * arm, 1),
        age=measured(rng),
        died=died,
        z=2 - died,
        where=np.where(died, rng.choice(["home", "ward"], N), ""),
        cardiac=died * coin(rng, 0.6),
        frailty=np.round(measured(rng) + 30 * died, 1),  # a strong predictor stays
    )
    found = later(rows)
    assert list(found) == ["arm", "level", "died", "z", "where", "cardiac"]
    assert "differs between the groups of arm" in found["level"]
    assert "recoding of died" in found["z"]
    assert "has a value depends wholly on died" in found["where"]
    assert "only ever set" in found["cardiac"]


def test_chance_leaves_out_none_of_many_baseline_columns(rng):
    names = [a + b + "q" for a in "bcdfghjklm" for b in "bcdfghjklmnpqrvwxz"]
    columns = {name: coin(rng, 0.2) if n % 2 else measured(rng) for n, name in enumerate(names)}
    assert list(later(table(**columns, arm=coin(rng), died=coin(rng)))) == ["arm", "died"]


def test_a_draft_with_only_later_columns_holds_a_placeholder(rng):
    text = draft_design(files.delimited(table(arm=coin(rng), outcome=measured(rng))))
    assert [c.name for c in parse_design(text.encode()).covariates] == [PLACEHOLDER]


def test_a_dictionary_is_judged_by_labels_choices_and_forms():
    rows = [
        ["field_name", "form_name", "field_type", "field_label", "select_choices_or_calculations"],
        ["record_id", "intake", "text", "Record", ""],
        ["smoker", "intake", "yesno", "Smokes", ""],
        ["a1", "intake", "radio", "Bottle", "1, Placebo | 2, Zentamab"],
        ["b1", "intake", "yesno", "Any adverse reaction?", ""],
        ["c1", "month_3", "yesno", "Pain in the past week?", ""],
    ]
    assert list(later(rows)) == ["a1", "b1", "c1"]


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("arms", range(8)),
        ("dose_group", (0, 10, 20)),
        ("DoseLevel", ("low", "mid", "high")),
        ("experimental_condition", "xyz"),
        ("zz", ("low", "high", "placebo")),
        ("zz", ("Arm 5", "Arm 6", "Arm 7")),
        ("zz", ("Treatment A", "Treatment B", "Treatment C")),
        ("zz", ("1%", "2%", "Vehicle")),
    ],
)
def test_an_arm_of_many_levels_is_no_covariate(rng, name, levels):
    reasons = later(table(age=measured(rng), **{name: rng.choice(list(levels), N)}))
    assert list(reasons) == [name]
    assert reasons[name].endswith("the arm")
