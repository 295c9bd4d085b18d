import pytest

from rerand.faults import InputError
from rerand.intake.subjects import read_cells, read_cohort, read_outcomes
from tests.support.files import delimited
from tests.support.reading import choice, design, faults, number, read, upload, values

X = design(number("x", missing="mean", missing_codes=[-99]))
XY = design(number("x"), choice("y", "a", "b"))


def column(*cells, delimiter=","):
    return delimited([["id", "x"], *enumerate(cells, 1)], delimiter)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "70,5"], [1.234, 70.5]),
        (["1,234", "70.5"], [1234, 70.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1,234", "1,234,567", "12,34,567"], [1234, 1234567, 1234567]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1.234", "5"], [1.234, 5]),
        (["1\u202f234,5", "−3", "\xa07\u200b", ",5", "1,5E+03"], [1234.5, -3, 7, 0.5, 1500]),
        (["1’234", '="12"'], [1234, 12]),
        (["-99", "−99.0", "-99,0", ".", ".a", "[Not Available]", "#N/A"], [None] * 7),
    ],
)
def test_numbers_are_decided_by_column(cells, expected):
    assert [x for (x,) in values(X, column(*cells)).values()] == expected


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("1,234", "decimal option"),
        ("<5", "a bound"),
        ("72 kg", "without its unit"),
        ("none", "missing_codes"),
        *[(cell, "Text where") for cell in ("1 2", "10²", "1,23,4", "5%", "120/80", "-", "1½")],
    ],
)
def test_what_is_not_plainly_a_number_is_a_fault(cell, cause):
    assert cause in faults(X, column(cell, "12"))[2, "x"]


def test_the_decimal_option_settles_a_doubt():
    for delimiter, cell, point, comma in ((",", "1,234", 1234, 1.234), (";", "1.234", 1.234, 1234)):
        text = column(cell, delimiter=delimiter)
        assert "Ambiguous" in faults(X, text)[2, "x"]
        assert values(X, text, decimal="point") == {"1": [point]}
        assert values(X, text, decimal="comma") == {"1": [comma]}
    assert list(faults(X, column("70,5", "80.5", "60,1"))) == [(3, "x")]
    assert list(faults(design(number("x"), number("y")), "id\tx\ty\n1\t1.234\t7,5")) == [(2, "x")]


def test_levels():
    plan = design(choice("x", "None", "NA", "Type 1", 2, level_aliases={"Type 1": ["T1"]}))
    found = values(plan, column("none", "NA", " TYPE1", "t1", "2.0"))
    assert [x for (x,) in found.values()] == ["None", "NA", "Type 1", "Type 1", "2"]
    assert "Did you mean Type 1?" in faults(plan, column("tpye 1"))[2, "x"]
    assert values(design(choice("x", 0, 1)), column("Y", "false")) == {"1": ["1"], "2": ["0"]}
    for levels, cell in (([0, 1, 2], "yes"), (["no", "yes", "maybe"], "1"), (["No", "S"], "0")):
        assert "Unknown level" in faults(design(choice("x", *levels)), column(cell))[2, "x"]


def test_headers_and_aliases():
    plan = design(number("height_cm", aliases=["Größe"]), id_aliases=["Patient No"])
    assert values(plan, "PATIENT  NO,Height CM\nA,170") == {"A": [170]}
    batch = read(plan, "id,Größe,née\nA,170,Ž".encode("cp1252"))
    assert batch.origin["columns"] == {"height_cm": "Größe"}
    assert "Two columns" in faults(plan, "id,height_cm,Größe\nA,1,2")[1, "height_cm"]
    assert "'hieght_cm'" in faults(plan, "id,hieght_cm\nA,1")[1, "height_cm"]


@pytest.mark.parametrize(
    ("page", "word"),
    [("cp1251", "жен"), ("cp1250", "żeńska"), ("cp932", "女性"), ("mac-roman", "mère")],
)
def test_the_designs_own_words_give_the_code_page_away(page, word):
    assert values(design(choice("x", word, "m")), f"id,x\n1,{word}".encode(page)) == {"1": [word]}


def test_text_that_all_likely_code_pages_read_alike_needs_no_option():
    assert values(X, "id,x\nZürich-1,5".encode("cp1252")) == {"Zürich-1": [5]}
    assert values(X, "id,x\nZürich-1,5", encoding="cp1252") == {"Zürich-1": [5]}
    for label, page in (("Пётр", "cp1251"), ("山田", "cp932"), ("Zürich", "cp850")):
        assert "encoding option" in faults(X, f"id,x\n{label},5".encode(page))[2, "id"]


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        ("1.23457E+11", "rounded"),
        ("Mean", "last_row"),
        ("NA", "missing"),
        ("p 01", "from P1 in row 2"),
    ],
)
def test_a_doubtful_id(label, cause):
    assert cause in faults(X, f"id,x\nP1,5\n{label},6")[3, "id"]


@pytest.mark.parametrize(
    "extra", [",kg,a or b", "Patient,Weight,Group", "CDE:1,CDE:2,CDE:3", "id,x,y"]
)
def test_an_extra_header_row_is_left_out_and_reported(extra):
    batch = read(XY, f"id,x,y\n{extra}\nP1,5,a\n")
    assert [s.id for s in batch.subjects] == ["P1"]
    assert [warning.row for warning in batch.warnings] == batch.origin["extra_header_rows"] == [2]


@pytest.mark.parametrize("first", ["P0,heavy,q", "Ann,72 kg,q", "Ann,heavy,a", ",5,a", "Ann,,"])
def test_a_faulty_first_subject_is_not_taken_for_a_header(first):
    assert {row for row, _ in faults(XY, f"id,x,y\n{first}\nP1,5,a\n")} == {2}


def test_a_stray_or_lost_delimiter_never_moves_a_value():
    assert list(faults(X, "id,x,note\nA,70,5,\nB,60,\n")) == [(2, None)]
    assert list(faults(X, "id,x,,\nA,70,5\nB,60\n")) == [(2, None)]
    assert "ragged" in faults(X, "id,x,note\nA,70\n")[2, None]
    assert values(X, "id,x,note\nA,70\nB,60,ok\n", ragged=True) == {"A": [70], "B": [60]}
    assert values(X, 'id,x\n"A" , "70" ,\nB,60,\n') == {"A": [70], "B": [60]}


def test_options_choose_the_rows():
    text = "id,x\nold,1\nid,x\nP0,?!\nP1,5\nExported on Monday\n"
    assert values(X, text, header_row=3, first_row=5, last_row=5) == {"P1": [5]}


def test_cells_are_there_to_show_beside_their_faults():
    cells = read_cells(XY, upload("name,id,x,y\nAnn,P1,72 kg,q\n"))
    assert cells == {2: {"id": "P1", "x": "72 kg", "y": "q"}}


def test_confirmations_must_be_yes_and_are_not_kept():
    plan = design(number("x"), confirmations=["consent"])
    assert values(plan, "id,x,Consent\nA,1,Y") == {"A": [1]}
    assert list(faults(plan, "id,x,consent\nA,1,no\nB,2,")) == [(2, "consent"), (3, "consent")]
    subject = {"id": "A", "covariates": {"x": 1}}
    batch = read_cohort(plan, {"subjects": [subject | {"confirmations": {"consent": True}}]})
    assert batch.as_json("covariates") == [subject]
    with pytest.raises(InputError, match="consent: Must be yes"):
        read_cohort(plan, {"subjects": [subject]})


def test_a_clusters_patients_have_a_row_each():
    plan = design(number("x"), clusters={}, outcomes=[{"name": "well", "type": "binary"}])
    text = "id,patient,well\nA,1,yes\nA,2,no\nB,1,\n"
    shown = read_outcomes(plan, upload(text), lambda _: True).as_json("outcomes")
    assert shown[1] == {"id": "A", "patient": "2", "outcomes": {"well": 0}}
    assert read_outcomes(plan, {"subjects": shown}, lambda _: True).as_json("outcomes") == shown
    with pytest.raises(InputError, match="row 5, id: Duplicate patient: 2 of A is also in row 3"):
        read_outcomes(plan, upload(text + "A,2,no"), lambda _: True)
