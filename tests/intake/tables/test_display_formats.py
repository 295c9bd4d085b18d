"""An id is what its program shows, a measurement is what it stores, and a date is no number."""

import pytest

from rerand.faults import InputError
from rerand.intake.files.native.number_formats import section_for, written
from rerand.intake.files.native.variable_formats import display_of
from rerand.intake.subjects import read_outcomes
from tests.support import files
from tests.support.reading import choice, design, faults, number, read, upload, values
from tests.support.workbooks import KINDS, Shown, workbook
from tests.support.workbooks.archives import edited

SURVIVAL = {"name": "os", "type": "time-to-event", "time": "days", "event": "died"}
PLAN = design(number("x", missing="mean"), outcomes=[SURVIVAL])


def with_ids(kind, ids, name):
    rows = [["id", "x"], *([label, 70.25] for label in ids)]
    return files.dataset(kind, rows, variable_format={"id": name, "x": name})


@pytest.mark.parametrize(
    ("code", "stored", "text"),
    [
        ("0.000", 1.01, "1.010"),
        ("0000", 12345, "12345"),
        ("00-000", 1002, "01-002"),
        ('"ID-"General', 7, "ID-7"),
        ("[$-409]000_);(000);@", 5, "005"),
        ("[<100]000;00000", 100, "00100"),
        ("00.0#", 1.1, "01.1"),
        ("0.000", 0.1 + 0.2, "0.300"),
        ("0.000", 1.0104, None),  # two ids could be shown alike
        ("#,##0", 1001, None),
        ("0.00E+00", 1001, None),
    ],
)
def test_a_number_is_written_as_excel_writes_it(code, stored, text):
    assert written(code, stored) == text


@pytest.mark.parametrize("kind", KINDS)
def test_ids_in_a_workbook(kind):
    ids = [Shown(1.01, "0.000"), Shown(2, "0.000"), Shown(3, "0000"), Shown(4, '"P"00'), 1001]
    rows = [["id", "x"], *([label, Shown(70.25, "000")] for label in ids)]
    expected = {label: [70.25] for label in ("1.010", "2.000", "0003", "P04", "1001")}
    assert values(PLAN, workbook(kind, Data=rows)) == expected


def test_ids_in_cells_that_do_not_give_their_place():
    saved = workbook("xlsx", Data=[["id", "x"], [Shown(3, "0000"), 5], [4, 6]])
    unplaced = edited(saved, "xl/worksheets/sheet1.xml", '<c r="A2"', "<c")
    assert list(values(PLAN, unplaced)) == ["0003", "4"]


def test_ids_as_libreoffice_saves_their_text():
    ids = [Shown(1.01, "", "1,010"), Shown(1002, "", "01-002"), Shown(1001, "", "1.001")]
    saved = workbook("ods", Data=[["id", "x"], *([label, 5] for label in ids)])
    assert list(values(PLAN, saved)) == ["1.010", "01-002", "1001"]


@pytest.mark.parametrize(
    ("stored", "shown"), [([1, 2], ["1", "2"]), ([1.1, 2], ["1.10", "2.00"])], ids=str
)
def test_two_decimals_of_zero_count_only_beside_other_decimals(stored, shown):
    rows = [["id", "x"], *([Shown(label, "0.00"), 5] for label in stored)]
    assert list(values(PLAN, workbook("xlsx", Data=rows))) == shown


@pytest.mark.parametrize(
    ("kind", "name", "stored", "shown"),
    [
        ("sav", "N4", [1, 12], ["0001", "0012"]),
        ("por", "N4", [1, 12], ["0001", "0012"]),
        ("sav", "F8.3", [1.01, 2], ["1.010", "2.000"]),
        ("sav", "F8.2", [1, 7.5], ["1", "7.50"]),
        ("sav", "F12.1", [1, 12], ["1", "12"]),
        ("dta", "%04.0f", [1, 12], ["0001", "0012"]),
        ("dta", "%06.3f", [1.01, 2], ["01.010", "02.000"]),
        ("dta", "%9.0g", [1, 1.1], ["1", "1.1"]),
        ("xpt", "Z4.", [1, 12], ["0001", "0012"]),
        ("xpt", "8.3", [1.01, 2], ["1.010", "2.000"]),
        ("xpt", "BEST12.", [1, 1.1], ["1", "1.1"]),
    ],
)
def test_ids_in_a_data_set(kind, name, stored, shown):
    assert values(PLAN, with_ids(kind, stored, name)) == {label: [70.25] for label in shown}


def test_the_labels_option_gives_an_id_as_it_is_stored():
    assert list(values(PLAN, with_ids("sav", [1], "N4"), labels="codes")) == ["1"]


def test_an_id_that_single_precision_may_have_rounded():
    saved = files.single_precision_stata({"id": [16_777_215, 20_240_001], "x": [1, 2]})
    found = faults(PLAN, saved)
    assert list(found) == [(2, "id")]
    assert "rounded" in found[2, "id"]


def test_a_site_keeps_the_zeros_of_its_format():
    plan = design(number("x"), site_column="site", sites=["001", "002"])
    saved = workbook("xlsx", Data=[["id", "site", "x"], ["A", Shown(2, "000"), 5]])
    assert read(plan, saved).subjects[0].site == "002"


@pytest.mark.parametrize(
    ("meaning", "codes"),
    [
        ("date", ["d", "mmm", "[h]", "[$-F800]", '"day "d', "[Red]YYYY", "bbbb", "[$-411]ggge"]),
        ("percent", ["0%", "0.0 %;-0.0 %"]),
        ("number", ['0" days"', r"0.0\ \m\m", "0.0_m", "[Red]0", "[$USD] 0", '0"%"', "0E+0"]),
        ("scaled", ["0,", '#,##0.0,,"M"']),
        ("label", ['[=5]"Yes";[=6]"No"']),
    ],
)
def test_what_excels_codes_mean(meaning, codes):
    assert {code: section_for(code, 5).meaning for code in codes} == dict.fromkeys(codes, meaning)


@pytest.mark.parametrize(
    ("kind", "dates", "numbers"),
    [
        (
            "dta",
            "%td %tdDD/NN/CCYY %-tdMon_dd %tcHH:MM %tC %tw %tm %tq %th %tbsimple %d %dD_m_Y",
            "%9.0g %-10.2fc %9.2e %ty %tg",
        ),
        (
            "sav",
            "DATE11 ADATE10 EDATE8 JDATE7 SDATE10 QYR8 MOYR8 WKYR10 DATETIME23.2 YMDHMS20 MTIME8",
            "F8.2 COMMA8 DOLLAR8 E10.3 PCT5 N4 WKDAY3",
        ),
        (
            "xpt",
            "date9. DDMMYYP10. E8601DT19.3 NLDATMW EURDFDD8 TOD5 HHMM WEEKDATX29 YYQ6 DTDATE9",
            "BEST12 8.2 Z4 COMMA8 TIMEPT VISITDAY",
        ),
    ],
)
def test_which_formats_of_a_variable_are_dates(kind, dates, numbers):
    names = [*dates.split(), *numbers.split()]
    assert [name for name in names if display_of(kind, name).meaning == "date"] == dates.split()


@pytest.mark.parametrize("kind", KINDS)
def test_dates_and_percentages_in_a_workbook(kind):
    cells = [Shown(45000, "bbbb"), Shown(1.5, "[h]:mm"), Shown(0.5, "0.0%"), Shown(5, "0.0")]
    found = faults(PLAN, workbook(kind, Data=[["id", "x"], *map(list, enumerate(cells))]))
    assert list(found) == [(2, "x"), (3, "x"), (4, "x")]
    assert ["date" in message for message in found.values()] == [True, True, False]


def test_a_long_time_in_opendocument_is_not_an_id():
    time = ("1002:00:00", {"valuetype": "time", "timevalue": "PT1002H00M00S"})
    assert "a time" in faults(PLAN, workbook("ods", Data=[["id", "x"], [time, 5]]))[2, "id"]


@pytest.mark.parametrize(
    ("kind", "name", "cause"),
    [
        ("dta", "%tdDD/NN/CCYY", "date"),
        ("sav", "WKYR10", "date"),
        ("por", "EDATE10", "date"),
        ("xpt", "MONYY7.", "date"),
        ("xpt", "PERCENT8.1", "percentage"),
    ],
)
def test_a_date_is_not_a_time_to_event(kind, name, cause):
    rows = [["id", "days", "died"], ["A", 23500, 1], ["B", None, None]]
    saved = files.dataset(kind, rows, variable_format={"days": name})
    with pytest.raises(InputError) as caught:
        read_outcomes(PLAN, upload(saved), lambda _: True)
    (fault,) = caught.value.faults
    assert (fault.row, fault.column) == (1, "days")
    assert cause in fault.message


@pytest.mark.parametrize(("stored", "warned"), [(23500, ["x"]), (23500 * 86400, ["x"]), (3, [])])
def test_a_users_own_sas_format_may_be_one_for_dates(stored, warned):
    saved = files.dataset("xpt", [["id", "x"], ["A", stored]], variable_format={"x": "VISIT."})
    assert [warning.column for warning in read(PLAN, saved).warnings] == warned


@pytest.mark.parametrize("kind", KINDS)
def test_words_that_a_format_shows_are_value_labels(kind):
    code = '[=1]"No";[=2]"Yes"'
    rows = [["id", "ill"], ["A", Shown(1, code, "No")], ["B", Shown(2, code, "Yes")]]
    plan = design(choice("ill", "no", "yes"))
    assert values(plan, workbook(kind, Data=rows)) == {"A": ["no"], "B": ["yes"]}


def test_a_data_set_whose_cases_are_weighted():
    saved = bytearray(files.dataset("sav", [["id", "x"], [1, 5]]))
    assert read(PLAN, bytes(saved)).warnings == []
    saved[76] = 2  # the header names the second variable as the weight
    assert "weighted" in read(PLAN, bytes(saved)).warnings[0].message


def test_a_portable_file_that_is_cut_short():
    whole = files.dataset("por", [["id", "x"], *([n, n] for n in range(100))])
    assert "cut short" in faults(PLAN, whole[:-164])[None, None]
