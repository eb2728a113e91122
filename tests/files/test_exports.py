"""What real programs put in their files: extra header rows, R's classes, merged cells, labels and
dates.
"""

import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import bayescr as bcr
from bayescr.warning import recording

REFERENCE = Path(__file__).parents[1] / "reference"
BODY = [[f"P{at}", 50 + at, at + 0.5, ["alive", "dead"][at % 2]] for at in range(8)]
NAMES = ["id", "age", "months", "status"]


def read(path, **options):
    with recording(mute=True) as raised:
        return bcr.read(path, **options), " ".join(raised)


def written(path, rows):
    if path.suffix == ".xlsx":
        pd.DataFrame(rows).to_excel(path, header=False, index=False)
    else:
        path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return path


@pytest.mark.parametrize("name", ["a.txt", "a.xlsx"])
@pytest.mark.parametrize(
    ("top", "said"),
    [
        (
            [["#Id", "Age", "Time", "State"], ["#STRING", "NUMBER", "NUMBER", "STRING"], NAMES],
            "Row 3 is read as the header",
        ),
        ([["#Id", "Age", "Time", "State"], NAMES], "Row 2 is read as the header"),
        ([NAMES, ["", "---", "-", ""]], "Skipped under the header: '--- -'"),
        ([NAMES, ["", "years", "(months)", ""]], "Skipped under the header: 'years (months)'"),
        (
            [
                NAMES,
                ["barcode", "age_at_dx", "os", "vital"],
                ["CDE_ID:20", "CDE_ID:31", "CDE_ID:", "CDE_ID:5"],
            ],
            "after row 3",
        ),
    ],
)
def test_rows_around_the_header_are_skipped_and_named(tmp_path, name, top, said):
    table, warnings = read(written(tmp_path / name, top + BODY))
    pd.testing.assert_frame_equal(table, pd.DataFrame(BODY, columns=NAMES))
    assert said in warnings


@pytest.mark.parametrize(
    "first",
    [["Q", "unknown", "?", "lost"], ["Q", "old", "long", "dead"], ["Q", "90+", "<1", "moved"]],
)
def test_a_first_patient_with_words_for_numbers_is_kept(tmp_path, first):
    table, warnings = read(written(tmp_path / "a.txt", [["#id", *NAMES[1:]], first, *BODY]))
    assert len(table) == 9 and table.columns[0] == "#id" and not warnings


def test_a_second_row_gives_the_names_that_the_first_lacks_unless_its_words_are_gaps(tmp_path):
    path = written(
        tmp_path / "a.xlsx",
        [["id", "at diagnosis", "", ""], ["", "age", "months", "status"], *BODY],
    )
    assert list(read(path, header=1)[0]) == ["id", "at diagnosis", "months", "status"]
    path = written(tmp_path / "a.txt", [NAMES, ["Q", "ND", "ND", "emigrated"], *BODY])
    assert [len(read(path, missing_values=words)[0]) for words in ([], ["ND"])] == [8, 9]


def test_a_seer_export_takes_its_names_from_its_dictionary(tmp_path):
    names = [
        "Survival months",
        "Vital status recode",
        "SEER cause-specific death classification",
        "Race",
    ]
    listed = "".join(
        f"Var{at}Name={name}\r\nVar{at}Base={name}\r\n" for at, name in enumerate(names, 1)
    )
    (tmp_path / "cases.dic").write_text(
        f"[Export Options]\r\nVariable names included=false\r\n[Variables]\r\n{listed}"
    )
    rows = (
        '0007,"Dead","Dead (missing/unknown COD)",\r\n'
        '0030,"Alive","Alive or dead of other cause","Black"\r\n'
    )
    (tmp_path / "cases.txt.gz").write_bytes(gzip.compress(rows.encode()))
    table = bcr.read(tmp_path / "cases.txt.gz", seer=True)
    assert table["Survival months"].tolist() == [7, 30] and table.status.tolist() == [
        "unknown",
        "alive",
    ]
    (tmp_path / "cases.txt").write_text("1,2\n3,4\n")
    with pytest.raises(bcr.DataError, match=r"2 cells, but its \.dic file names 4"):
        bcr.read(tmp_path / "cases.txt")


def test_each_of_rs_columns_is_read_or_costs_only_itself():
    table, warnings = read(REFERENCE / "awkward.rds")
    for name in ("tokyo", "local", "fields", "overflowing"):
        assert table[name][:2].dt.strftime("%F").tolist() == [
            "2015-12-31",
            "2016-06-01",
        ] and pd.isna(table[name][2])
    numbers = [[1, np.nan, 0], [7, -2, np.nan], [-1, 0, 1], [1, 2, 3]]
    np.testing.assert_array_equal(table[["yes", "big", "z", "stay"]].T, numbers)
    assert table.stage.cat.categories.tolist() == [
        "late",
        "early",
    ] and table.stage.isna().tolist() == [
        False,
        True,
        False,
    ]
    assert (
        table.sex.tolist() == ["female", "male", "female"]
        and table.text[0] == "Zürich"
        and table.endless.count() == 1
    )
    for said in (
        "'y' of awkward.rds is left out: it is a Surv",
        "'visits' of awkward.rds is left out",
        "1 infinite dates",
    ):
        assert said in warnings
    # Beside a model and a function.
    assert bcr.read(REFERENCE / "awkward.RData").id.tolist() == [1, 2, 3]


def test_merged_cells_share_their_value_and_other_hidden_gaps_are_named(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Title of the sheet"],
        ["centre", "kg", "m", "bmi"],
        ["north", 70, 1.7, "=B3/C3^2"],
        [None, 80, 1.8, 24.7],
    ]:
        book.active.append(row)
    for row in [
        ["south", "#DIV/0!", 1.6, 20],
        ["east", "not weighed", None, 21],
        ["A closing note on all this"],
    ]:
        book.active.append(row)
    for cells in ("A1:D1", "A3:A4", "B6:C6", "A7:D7"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "a.xlsx")
    table, warnings = read(tmp_path / "a.xlsx")
    assert table.centre.tolist() == ["north", "north", "south", "east"]
    for said in (
        "'centre' has merged cells in row 4",
        "'bmi' has formulas with no stored value in row 3,",
    ):
        assert said in warnings
    assert (
        "'kg' has errors such as #DIV/0! in row 5" in warnings
        and "'m' has cells that are merged with the one to their left in row 6," in warnings
    )


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_a_number_with_a_label_or_two_stays_a_number(tmp_path, suffix):
    data = pd.DataFrame(
        {
            "kids": np.resize([0, 1, 2], 12),
            "cm": [*range(160, 171), 999],
            "pain": np.resize(range(1, 6), 12),
        }
    )
    labels = {
        "kids": {2: "2 or more"},
        "cm": {999: "Refused"},
        "pain": {1: "none", 5: "worst"},
        "status": {0: "alive"},
        "tumour": {1: "T1", 2: "T2"},
    }
    path = str(tmp_path / f"a.{suffix}")
    getattr(pyreadstat, f"write_{suffix}")(
        data.assign(status=np.resize(range(4), 12), tumour=np.resize([1, 2, 3], 12)),
        path,
        variable_value_labels=labels,
    )
    table, warnings = read(path)
    np.testing.assert_array_equal(table[data.columns], data.replace(999, np.nan))
    assert (table.status[0], table.tumour[0]) == (
        "alive",
        "T1",
    ) and "'999 = Refused' in column 'cm' is read as a gap" in warnings


@pytest.mark.parametrize(
    ("writer", "display", "number"),
    [
        ("dta", "%tdMon_dd,_CCYY", 19083),
        ("dta", "%dCY-N-D", 19083),
        ("dta", "%tcDDmonCCYY_HH:MM", 19083.6 * 86_400_000),
        ("dta", "%tmCCYY-NN", 52 * 12 + 3),
        ("dta", "%tq", 52 * 4 + 1),
        ("xport", "DDMMYYP10", 19083),
        ("xport", "WORDDATX18", 19083),
        ("xport", "DTDATE9", 19083.6 * 86_400),
        ("sav", "MOYR8", (19083 + 137_775) * 86_400),
        ("sav", "EDATE10", (19083 + 137_775) * 86_400),
    ],
)
def test_a_date_is_a_date_in_any_display_format(tmp_path, writer, display, number):
    path = str(tmp_path / f"a.{writer}")
    data = pd.DataFrame({"seen": [float(number), np.nan], "n": [19083.0, 1]})
    getattr(pyreadstat, f"write_{writer}")(data, path, variable_format={"seen": display})
    table = read(path)[0]
    expected = "2012-04-01" if display[:3] in ("%tm", "%tq") else "2012-03-31"
    assert str(table.seen[0])[:10] == expected and pd.isna(table.seen[1]) and table.n[0] == 19083


def test_excels_serial_numbers_are_dates_where_dates_are_declared():
    data = pd.DataFrame({"from": [36526, 36892.5], "to": ["2000-03-01", 36902], "e": [1, 0]})
    outcome = bcr.Outcome("to", "e", origin="from", unit="days")
    with pytest.warns(
        bcr.DataWarning,
        match="Excel's serial numbers, so 36526 is 2000-01-01|'to' has numbers.*row 1",
    ):
        assert bcr.Model("1", data, outcome=outcome)._cohort.follow_up.time.tolist() == [60, 10]
    with pytest.raises(bcr.DataError, match="cannot be read as dates"):
        bcr.Model("1", data.assign(to=[2001, 2002], **{"from": 2000}), outcome=outcome)
