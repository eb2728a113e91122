"""Tables from polars, Arrow and R, and text that could be read in two ways."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayescr as bcr
from bayescr.warning import recording
from tests import designs

STAGES, R_NA = ["local", "regional", "distant"], -(2**31)
DATA = designs.cohort(1)[["time", "died", "x", "count"]]
DATA = DATA.assign(
    stage=pd.Categorical(np.resize(STAGES[::-1], 500), STAGES, ordered=True),
    start=pd.Timestamp("2005-01-01").date(),
    end=(pd.Timestamp("2005-01-01") + pd.to_timedelta(DATA.time * 360, "D").dt.round("D")).dt.date,
    family=pd.array([None, *(202401010000000001 + DATA.index[1:] // 2)], "Int64"),
    region=np.resize(["APAC", "EU", "NA", "EU"], 500),
)
OUTCOME = bcr.Outcome("time", "died")
ARROW = pa.Table.from_pandas(DATA).replace_schema_metadata()
POLARS = pl.from_arrow(ARROW).with_columns(pl.col("stage").cast(pl.String).cast(pl.Enum(STAGES)))


def estimate(formula, data, outcome=OUTCOME, **options):
    with recording(mute=True):
        return bcr.Model(formula, data, outcome=outcome, **options).estimate()


@pytest.mark.parametrize(
    "table",
    [ARROW, ARROW.to_pandas(types_mapper=pd.ArrowDtype), POLARS, POLARS.lazy()],
    ids=["arrow", "arrow in pandas", "polars", "lazy"],
)
def test_dates_ordered_levels_and_long_identifiers_are_kept(table):
    dated = bcr.Outcome("end", "died", origin="start", unit="years")
    ours, theirs = (
        estimate("x + stage", each, dated, cluster="family", missing="drop")
        for each in (table, DATA)
    )
    pd.testing.assert_frame_equal(ours.summary(), theirs.summary())
    assert ours.summary().term.tolist() == ["x", "stage[T.regional]", "stage[T.distant]"]
    for ask in (
        lambda rows: theirs.cumulative_incidence([3], rows),
        lambda rows: theirs.contrast(rows, {"x": 0, "stage": "local"}),
    ):
        rows = table.slice(0, 3) if table is ARROW else table.head(3)
        pd.testing.assert_frame_equal(ask(rows), ask(DATA.head(3)))


@pytest.mark.parametrize("kind", ["int32", float, object, "category"])
@pytest.mark.parametrize("name", ["count", "died"])
def test_rs_integer_na_is_a_gap(name, kind):
    coded = DATA.assign(**{name: DATA[name].mask(DATA.index < 30, R_NA).astype(kind)})
    found = estimate("C(count)", coded, missing="drop_all")
    pd.testing.assert_frame_equal(found.summary(), estimate("C(count)", DATA[30:]).summary())
    assert (coded[name] == R_NA).sum() == 30


def test_dates_with_a_gap_or_no_follow_up_are_left_out_and_counted():
    ends = DATA.end.mask(DATA.index < 2, DATA.start).mask(DATA.index == 2)
    dated = bcr.Outcome("end", "died", origin="start", unit="years")
    found = estimate("x", pl.from_pandas(DATA.assign(end=ends)), dated, missing="drop_all")
    pd.testing.assert_frame_equal(found.summary(), estimate("x", DATA[3:], dated).summary())
    assert [(each.code, each.values) for each in found.warnings] == [("rows_dropped", {"count": 3})]


def test_a_level_called_na_is_fitted_and_predicted():
    renamed = estimate("region", DATA.replace({"region": {"NA": "NAM"}}))
    declared = estimate("region", DATA.astype({"region": "category"}), missing="model")
    as_text = estimate("region", DATA)
    assert (len(declared.warnings), len(as_text.warnings)) == (0, 1)
    for found in (declared, as_text):
        np.testing.assert_allclose(found.summary().estimate, renamed.summary().estimate)
        risks = [
            found.cumulative_incidence([3], {"region": "NA"}),
            found.cumulative_incidence([3], at={"region": "NA"}),
        ]
        right = renamed.cumulative_incidence([3], {"region": "NAM"}).estimate
        np.testing.assert_allclose([risk.estimate for risk in risks], [right, right])


def test_text_na_stays_a_gap_where_gaps_are_allowed_or_the_rest_are_numbers():
    found = estimate("region", DATA, missing="drop")
    assert found.summary().term.tolist() == ["region[T.EU]"] and "'NA'" in found.warnings[0]
    grade = DATA.assign(grade=pd.Categorical(np.resize(["1", "2", "NA"], 500)))
    assert estimate("grade", grade, missing="drop").summary().term.tolist() == ["grade[T.2]"]


def test_digits_as_text_are_still_an_amount_but_are_warned_of():
    text = DATA.astype({"count": str})
    found = estimate("count", text)
    pd.testing.assert_frame_equal(found.summary(), estimate("count", DATA).summary())
    assert len(found.warnings) == 1 and not estimate("C(count)", text).warnings
