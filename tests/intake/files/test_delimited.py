import pytest

from rerand.faults import InputError
from rerand.intake.options import Upload
from rerand.intake.subjects import read_cohort
from rerand.stats import Design
from tests.support import data

DESIGN = Design.model_validate(data.design())
CLEAN = "patient,age,weight,sex\n001,61,70.5,female\nZoë,45,,male\n"
EXPECTED = [
    {"id": "001", "covariates": {"age": 61, "weight": 70.5, "sex": "female"}},
    {"id": "Zoë", "covariates": {"age": 45, "weight": None, "sex": "male"}},
]


def read(content, encoding=None, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_cohort(DESIGN, Upload(content, encoding), **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Screening log, week 3\n\n" + CLEAN + ",,,\n\n",
        CLEAN.replace(",", " , ").replace("age", "AGE").replace("female", "Female"),
        CLEAN.replace(",,", ",NA,").replace("Zoë", '"Zoe\u0308"'),
        CLEAN.replace("\n", ",@\n").encode().replace(b"@", b"M\xfcller"),
    ],
)
def test_a_file_as_people_save_it_reads_the_same(content):
    assert read(content).as_json("covariates") == EXPECTED


def test_a_code_page_is_named_and_never_guessed():
    with pytest.raises(InputError, match=r"row 3, patient: .*encoding option"):
        read(CLEAN.encode("cp1252"))
    assert read(CLEAN.encode("cp1252"), "cp1252").as_json("covariates") == EXPECTED
    with pytest.raises(InputError, match="no known text encoding"):
        read(CLEAN, "zlib")


def test_a_row_is_numbered_by_the_line_it_starts_on():
    text = 'patient,age,weight,sex,notes\nA,61,70,male,"two\nlines"\nB,61,70,male,\n'
    assert [subject.row for subject in read(text).subjects] == [2, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (b"PK\x03\x04", "workbook"),
        (b"\x89PNG\0\0", "a picture"),
        ("a,b\n1,2\n", "no header row"),
        ("patient,age,weight,sex\n", "no subjects"),
        ("patient,age,weight\nA,50,60\n", "row 1, sex: The column is missing"),
        ("patient,age,Age,weight,sex\nA,50,51,60,male\n", "Two columns"),
        (CLEAN.replace("70.5", "70,5"), "row 2: Has 5 cells"),
        (CLEAN.replace("70.5", '"70,500"'), "decimal option"),
        (CLEAN.replace("70.5", "7_0"), "Text where a number"),
        (CLEAN.replace("Zoë", '"Zoë'), "row 3: A quotation mark"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_reading_stops_at_the_limit():
    with pytest.raises(InputError, match="limit is 1"):
        read(CLEAN, limit=1)
