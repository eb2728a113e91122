"""Files as analysts save them."""

import gzip
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import bayescr as bcr
from bayescr import limits
from tests.helpers import warns

REFERENCE = Path(__file__).parents[1] / "reference"
COHORT = pd.read_csv(REFERENCE / "cohort.csv", keep_default_na=False)
TEXT = (REFERENCE / "cohort.csv").read_text(encoding="utf-8")
CODES = {0: "alive", 1: "prostate", 2: "other"}


def estimates(data):
    outcome = bcr.Outcome("years", "status", censored="alive")
    model = bcr.Model(
        "age + income + C(therapy, 'None')",
        data,
        outcome=outcome,
        mechanisms=[bcr.Misattribution("other", "prostate", 0.05)],
    )
    table = model.estimate().summary()
    return table.sort_values("outcome", key=lambda names: names.str.lower(), kind="stable")[
        ["estimate", "se"]
    ].to_numpy()


def coded(writer):
    data = COHORT.assign(status=COHORT.status.map({label: code for code, label in CODES.items()}))
    return lambda path: writer(data, path, variable_value_labels={"status": CODES})


def written(tmp_path, content, name="cohort.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.tsv", lambda path: COHORT.to_csv(path, sep="\t", index=False)),
        ("a.csv.gz", lambda path: COHORT.to_csv(path)),
        ("a.xlsx", lambda path: COHORT.to_excel(path, startrow=2, startcol=1, index=False)),
        ("a.parquet", COHORT.to_parquet),
        ("a.dta", coded(pyreadstat.write_dta)),
        ("a.sav", coded(pyreadstat.write_sav)),
        ("a.xpt", lambda path: pyreadstat.write_xport(COHORT, path)),
        *((name, None) for name in ("cohort.sas7bdat", "cohort.rds", "cohort.RData")),
    ],
)
def test_every_format_gives_the_same_estimates(tmp_path, name, write):
    if write:
        write(str(tmp_path / name))
    np.testing.assert_allclose(
        estimates(bcr.read((tmp_path if write else REFERENCE) / name)),
        estimates(COHORT),
        rtol=1e-10,
    )


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (TEXT.encode("utf-8-sig"), None),
        (TEXT.replace(",", "\t").encode("utf-16"), None),
        (TEXT.encode("utf-16-be"), None),
        (TEXT.encode("cp1252"), "read as Windows-1252"),
        (TEXT.replace(",", ";").replace(".", ","), None),
        (TEXT.replace(",", "\t").replace(".", ","), None),
        ("sep=|\r\n" + TEXT.replace(",", "|").replace("\n", "\r\n"), None),
        (TEXT.replace("\n", "\r"), None),
        (
            "Cohort of 2020,,,,\nExported,2024\n\n" + TEXT + "\nSource: a simulated registry\n",
            "Row 4 is read as the header",
        ),
        ("\n".join(f",{line},," for line in TEXT.replace("\n", "\n\n", 5).split("\n")), None),
        (TEXT.replace(",", " , ").replace("years", "YEARS"), None),
        (TEXT.replace("prostate", "Prostate ", 3), "'Prostate' in rows .* read as 'prostate'"),
        (TEXT.replace("é", "e\u0301", 3), None),
    ],
    ids=range(13),
)
def test_text_as_people_save_it(tmp_path, content, notice):
    with warnings.catch_warnings(record=True, action="always") as caught:
        np.testing.assert_allclose(
            estimates(bcr.read(written(tmp_path, content))), estimates(COHORT), rtol=1e-10
        )
    assert pd.Series([str(one.message) for one in caught], dtype=object).str.contains(
        notice or ""
    ).any() == bool(notice)


def test_gaps_thousands_and_real_levels(tmp_path):
    table = bcr.read(
        written(tmp_path, 'a,b,c,d\n"1,234.5",None,NA,1\n\u22122,n/a,.,999\n3,Unknown,7,2\n'),
        missing_values=[999],
    )
    expected = {
        "a": [1234.5, -2, 3],
        "b": ["None", np.nan, "Unknown"],
        "c": [np.nan, np.nan, 7],
        "d": [1, np.nan, 2],
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("days;x\n1.234;a\n987;b\n", r"'days' has '1.234' in row 2.*decimal='\.' or decimal=','"),
        ("days\tx\n1,234\ta\n987\tb\n", r"'days' has '1,234' in row 2.*decimal="),
        ("days\tx\n850\ta\n1.234\tb\n2.100\tc\n", "'days' has '1.234', '2.100' in rows 3, 4"),
        ("id,time,note\n1,2,\n2,3,1,\n", "more cells than column names in row 3"),
        ('id\ttime\tnote\n1\t2\t"\n2\t3\tx\n3\t4\t"\n', "A quote in row 2 opens a cell"),
        ("1,2.5,alive\n3,4,dead\n", "No header was found"),
        ("a,b\n1,2\n3,4,5\n", "more cells than column names in row 3"),
        ("a,b\n" + "1,2\n" * 300 + "1,2,3\n", "do not line up.*line 302"),
        ('a,b\n1,"x\n2,y\n', "do not line up"),
        ("a b c\n1 2 3\n", "Give the delimiter"),
        ("a,b\n1,é\n".encode() + b"2,\xe9\n", "mixes UTF-8 with another encoding, first in line 3"),
        (bytes(range(256)), "not text in"),
        (gzip.compress(TEXT.encode())[:-50], "Is it whole"),
        ("a,b\n", "no rows of data"),
        ("", "is empty"),
    ],
    ids=range(15),
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(bcr.DataError, match=message):
        bcr.read(written(tmp_path, content))


def test_other_columns_settle_a_mark_only_with_a_warning(tmp_path):
    with warns(
        bcr.DataWarning,
        "decimal_mark_inferred",
        match="'days' has '1.234'.*read as 1234, as the other columns suggest",
    ):
        assert bcr.read(written(tmp_path, "days;psa\n1.234;1,5\n987;2\n")).days.tolist() == [
            1234,
            987,
        ]
    assert bcr.read(written(tmp_path, 'bmi,answers\n24.315,"1,2"\n31.002,3\n')).bmi.tolist() == [
        24.315,
        31.002,
    ]


def test_codes_identifiers_totals_and_a_wrapped_header(tmp_path):
    text = ';"follow-up\nyears";icd;psa;arm\n'
    text += "123456789012345678;1;042;999,0;NAT\n123456789012345679;2;V10;1,5;NAT\nTotal;3;;;\n"
    with warns(bcr.DataWarning, "notes_skipped", match="not read as data: 'Total'"):
        table = bcr.read(written(tmp_path, text), missing_values=[999])
    assert table.iloc[:, 0].nunique() == 2 and table["follow-up years"].tolist() == [1, 2]
    assert (table.icd[0], table.arm[0]) == ("042", "NAT") and table.psa.isna().tolist() == [
        True,
        False,
    ]


def test_a_stated_decimal_mark_settles_the_doubt(tmp_path):
    path = written(tmp_path, "days;x\n1.234;a\n987;b\n")
    assert [bcr.read(path, decimal=mark).days[0] for mark in ".,"] == [1.234, 1234]


def test_a_short_row_is_not_padded_silently(tmp_path):
    with warns(bcr.DataWarning, "short_rows", count=1):
        bcr.read(written(tmp_path, "a,b,c\n1,2,3\n4,5\n"))


def test_several_sheets_or_data_frames_must_be_chosen_from(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        COHORT.to_excel(book, sheet_name="men")
        COHORT.head().to_excel(book, sheet_name="women")
    numbers = COHORT[["age", "years"]]
    rdata.write_rda(tmp_path / "a.rda", {"men": numbers, "women": numbers.head()})
    for name in ("a.xlsx", "a.rda"):
        with pytest.raises(bcr.SpecError, match=r"'men', 'women'\. Name one as sheet"):
            bcr.read(tmp_path / name)
        assert len(bcr.read(tmp_path / name, sheet="women")) == 5


def test_spss_missing_codes_are_neither_lost_nor_taken_for_numbers(tmp_path):
    data = pd.DataFrame({"cause": [1, 9, 0], "age": [60, 999, 70]})
    path = str(tmp_path / "a.sav")
    pyreadstat.write_sav(
        data,
        path,
        variable_value_labels={"cause": CODES | {9: "unknown"}},
        missing_ranges={"cause": [9], "age": [999]},
    )
    with pytest.warns(bcr.DataWarning) as caught:
        table = bcr.read(path)
    assert table.cause.tolist() == [
        "prostate",
        "unknown",
        "alive",
    ] and table.age.isna().tolist() == [
        False,
        True,
        False,
    ]
    assert bcr.read(path, missing_values=[9, 999]).isna().sum().tolist() == [1, 1]
    assert "kept as a label" in str(caught[0].message) and "'999' missing in column 'age'" in str(
        caught[1].message
    )


def test_zeros_in_xport_and_dates_in_r(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"event": [0.0, 1.0]}), str(tmp_path / "a.xpt"))
    assert bcr.read(tmp_path / "a.xpt").event.tolist() == [0, 1]
    assert bcr.read(REFERENCE / "cohort.rds").seen[0] == pd.Timestamp("2010-02-01")


def test_a_seer_listing_keeps_its_deaths_of_unknown_cause(tmp_path):
    header = (
        "Survival months,Vital status recode (study cutoff used),SEER cause-specific death "
        "classification,Age recode with single ages and 90+,Grade"
    )
    rows = [
        "0000,Dead,Dead (attributable to this cancer dx),43 years,Blank(s)",
        "0012,Alive,Alive or dead of other cause,90+ years,Unknown",
        "0030,Dead,Alive or dead of other cause,70 years,II",
        "0007,Dead,Dead (missing/unknown COD),61 years,I",
        "0009,Dead,N/A not seq 0-59,66 years,I",
        "9999,Alive,N/A not seq 0-59,55 years,I",
    ]
    with pytest.warns(
        bcr.DataWarning, match=r"no cause for 1 deaths|'90\+ years' in column|Dropped 1 of 6"
    ):
        table = bcr.read(
            written(tmp_path, gzip.compress("\r\n".join([header, *rows]).encode()), "a.txt.gz"),
            seer=True,
        )
        model = bcr.Model(
            "Age recode with single ages and 90+",
            table,
            outcome=bcr.Outcome.seer(),
            missing="drop_all",
        )
    assert (
        table.status.tolist() == ["cancer", "alive", "other", "unknown", "unknown", "alive"]
        and table.Grade.count() == 4
    )
    assert (
        model._cohort.follow_up.time.tolist() == [0.5, 12.5, 30.5, 7.5, 9.5]
        and table.iloc[1, 3] == 90
    )


def test_a_file_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 10**7)
    pd.DataFrame({"a": np.zeros(10**6)}).to_parquet(tmp_path / "a.parquet")
    for path in (
        written(tmp_path, gzip.compress(b"0" * 10**7), "a.csv.gz"),
        tmp_path / "a.xlsx",
        tmp_path / "a.parquet",
    ):
        with pytest.raises(bcr.DataError, match="unpacks to more than the limit"):
            bcr.read(path)


def test_a_missing_reader_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(bcr.DataError, match=r"extra 'formats'.*pip install rdata"):
        bcr.read(REFERENCE / "cohort.rds")
