"""In every format, an empty cell changes that cell alone, and each reader follows its library."""

import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.warning import recording
from tests.helpers import quick

ROWS = 6
COLUMNS = {
    "LONG": [202401010000000001 + row for row in range(ROWS)],
    "COUNT": [3, 1, 4, 1, 5, 9],
    "DOSE": [0.5, 1.25, 2.0, 8.0, 0.75, 3.5],
    "ARM": ["a", "b", "c", "a", "b", "c"],
    "FLAG": [True, False, True, True, False, False],
    "SEEN": [pd.Timestamp("2010-03-01") + pd.Timedelta(days=40 * row) for row in range(ROWS)],
    "STAGE": [1, 2, 3, 1, 2, 3],
}
LABELS = {"STAGE": {1: "local", 2: "regional", 3: "distant"}}


def as_objects(columns, without=()):
    return pd.DataFrame(
        {k: pd.Series(v, dtype=object) for k, v in columns.items() if k not in without}
    )


def package(writer, origin, each_day, display, **options):
    def write(columns, path):
        days = [day and (day - pd.Timestamp(origin)).days * each_day for day in columns["SEEN"]]
        table = as_objects(columns | {"SEEN": days}, without=("LONG", "FLAG"))
        if writer is not pyreadstat.write_dta:  # which alone has integers
            table = table.astype(dict.fromkeys(table.columns.drop("ARM"), float))
        writer(table, str(path), variable_format={"SEEN": display}, **options)

    return write


def write_rds(columns, path):
    types = {
        "COUNT": "Int32",
        "DOSE": float,
        "FLAG": "boolean",
        "STAGE": "Int32",
        "ARM": "category",
    }
    rdata.write_rds(path, as_objects(columns, without=("LONG", "SEEN")).astype(types))


WRITERS = {
    "csv": lambda columns, path: as_objects(columns).to_csv(path, index=False),
    "tsv.gz": lambda columns, path: as_objects(columns).to_csv(path, sep="\t", index=False),
    "txt": lambda columns, path: as_objects(columns).to_csv(path, sep=";", index=False),
    "xlsx": lambda columns, path: as_objects(columns, ["LONG"]).to_excel(path, index=False),
    "parquet": lambda columns, path: pa.parquet.write_table(pa.table(columns), path),
    "dta": package(pyreadstat.write_dta, "1960-01-01", 1, "%td", variable_value_labels=LABELS),
    "sav": package(
        pyreadstat.write_sav, "1582-10-14", 86400, "DATE11", variable_value_labels=LABELS
    ),
    "por": package(pyreadstat.write_por, "1582-10-14", 86400, "DATE11"),
    "xpt": package(pyreadstat.write_xport, "1960-01-01", 1, "DATE9."),
    "rds": write_rds,
}


def read_back(ending, columns):
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[ending](columns, path := Path(folder, f"table.{ending}"))
        return bcr.read(path)


def kind(column):
    return "number" if column.dtype.kind in "biuf" else column.dtype.kind


@pytest.mark.parametrize("ending", WRITERS)
@quick(12)
@given(st.sets(st.sampled_from(list(COLUMNS)), min_size=1, max_size=3), st.integers(0, ROWS - 1))
def test_blanking_a_cell_changes_that_cell_alone(ending, names, row):
    blanked = {name: [*COLUMNS[name][:row], None, *COLUMNS[name][row + 1 :]] for name in names}
    whole, found = read_back(ending, COLUMNS), read_back(ending, COLUMNS | blanked)
    for name, column in whole.items():
        emptied = (column.index == row) & (name in names)
        assert kind(found[name]) == kind(column)
        assert found[name].isna().tolist() == emptied.tolist()
        assert found[name][~emptied].tolist() == column[~emptied].tolist()


@pytest.mark.parametrize("place", [1, 4, ROWS + 1])
def test_an_empty_line_changes_nothing(place, tmp_path):
    lines = as_objects(COLUMNS).to_csv(index=False).splitlines()
    (tmp_path / "a.csv").write_text("\n".join([*lines[:place], "", *lines[place:]]) + "\n")
    found = bcr.read(tmp_path / "a.csv")
    pd.testing.assert_frame_equal(found, read_back("csv", COLUMNS))
    assert found.LONG.tolist() == COLUMNS["LONG"]


def test_a_code_for_a_gap_keeps_long_identifiers_apart(tmp_path):
    (tmp_path / "a.csv").write_text("id,x\n202401010000000001,1\n202401010000000002,2\n-9,3\n")
    assert bcr.read(tmp_path / "a.csv", missing_values=-9).id.nunique() == 2


def test_statas_own_missing_values_leave_a_date_a_date(tmp_path):
    table = pd.DataFrame({"seen": [18000.0, "a", np.nan, 18030.0], "x": 1.0})
    options = {"variable_format": {"seen": "%td"}, "missing_user_values": {"seen": ["a"]}}
    pyreadstat.write_dta(table, tmp_path / "a.dta", **options)
    with recording(mute=True):
        seen = bcr.read(tmp_path / "a.dta").seen
    assert seen.dropna().tolist() == [pd.Timestamp("2009-04-13"), pd.Timestamp("2009-05-13")]


def test_only_sass_own_formats_are_dates(tmp_path):
    formats = {"A": "DTHCAUS.", "B": "TRTDFDD.", "C": "DTDATE9.", "D": "EURDFDD10."}
    table = pd.DataFrame(dict.fromkeys(formats, (1.0, 2.0)))
    pyreadstat.write_xport(table, tmp_path / "a.xpt", variable_format=formats)
    assert [own.kind for own in bcr.read(tmp_path / "a.xpt").dtypes] == ["f", "f", "M", "M"]


@pytest.mark.parametrize("encoding", ["cp1252", "latin-1", "latin_1"])
def test_an_encoding_reaches_a_sas_file(encoding, tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"S": ["deces", "vivant"]}), path := tmp_path / "a.xpt")
    path.write_bytes(path.read_bytes().replace(b"deces", "décès".encode("cp1252")))
    assert bcr.read(path, encoding=encoding).S[0] == "décès"
    with pytest.raises(bcr.DataError, match="encoding"):
        bcr.read(path)


def test_a_long_cell_excels_escapes_and_parquets_index(tmp_path):
    (tmp_path / "a.csv").write_text(f'age,note\n60,"{"x," * 99_000}"\n70,none\n')
    assert bcr.read(tmp_path / "a.csv").age.tolist() == [60, 70]
    book = openpyxl.Workbook()
    for row in (["age_x000D_", "cause"], [60, "other_x000D_\n"], [70, "other"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert bcr.read(tmp_path / "a.xlsx").to_dict("list") == {
        "age": [60, 70],
        "cause": ["other"] * 2,
    }
    table = pd.DataFrame({"id": [3, 5], "age": [60, 70]})
    for indexed in (table.set_index("id"), table.set_index("id", drop=False)):
        indexed.to_parquet(tmp_path / "a.parquet")
        pd.testing.assert_frame_equal(bcr.read(tmp_path / "a.parquet"), table)
    table.set_axis(pd.Index([8, 9], name="id")).to_parquet(tmp_path / "a.parquet")
    assert bcr.read(tmp_path / "a.parquet")["id (index)"].tolist() == [8, 9]


def test_seers_psa_keeps_its_top_and_bottom_codes(tmp_path):
    psa = ["6.6", "98.0 ng/ml or greater", "0.1 or less nanograms/milliliter (ng/ml)"]
    listing = {
        "Survival months": ["0012", "0040", "0007", "0090"],
        "Vital status recode (study cutoff used)": ["Alive", "Dead", "Dead", "Alive"],
        "SEER cause-specific death classification": "Alive or dead of other cause",
        "PSA Lab Value Recode (2010+)": [*psa, "Test ordered, results not in chart"],
        "Tumor Size Recode": [
            "010",
            "025",
            "000 (no evidence)",
            "Size Not Applicable for this Site",
        ],
    }
    pd.DataFrame(listing).to_csv(tmp_path / "a.txt", sep="\t", index=False)
    with recording(mute=True):
        cases = bcr.read(tmp_path / "a.txt", seer=True)
    np.testing.assert_array_equal(
        cases.iloc[:, 3:5].T, [[6.6, 98, 0.1, np.nan], [10, 25, 0, np.nan]]
    )
    with recording(mute=True) as raised:
        bcr.Model("1", cases, outcome=bcr.Outcome.seer())
    assert not raised
