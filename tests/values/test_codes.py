"""Codes and words that stand for a gap, and codes that must match as they are typed."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.warning import recording
from tests.helpers import quick, warns
from tests.real_data import flchain, mgus2, nwtco

rng = np.random.default_rng(1)
FOLLOWED = pd.DataFrame({"t": rng.exponential(size=400), "e": rng.integers(0, 2, 400)})


def warnings_of(values, formula="x"):
    with recording(mute=True) as raised:
        bcr.Model(formula, FOLLOWED.assign(x=values), outcome=bcr.Outcome("t", "e"))
    return " ".join(raised)


def read(tmp_path, text, **options):
    (tmp_path / "a.csv").write_text(text)
    return bcr.read(tmp_path / "a.csv", **options)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (rng.integers(1, 5, 400), [9]),
        (rng.integers(1, 3, 400), [7, 9]),
        (rng.poisson(3, 400), [98, 99]),
        (np.minimum(rng.exponential(15, 400), 90).round(), [99]),
        (rng.normal(27, 4, 400), [99.9]),
        (rng.normal(60, 10, 400), [999]),
        (rng.integers(0, 12, 400), [-9, -8]),
        (rng.integers(0, 2, 400), [-9, -8, -1]),
        (rng.normal(0, 1, 400), [-999]),
        (rng.normal(170, 9, 400), [-1]),
    ],
)
def test_a_spike_at_a_far_code_warns_with_the_cure(values, codes):
    assert not warnings_of(values)
    coded = np.r_[np.resize(codes, 20), values[20:]]
    assert f"missing_values={{'x': {codes}}}" in warnings_of(coded)


@quick(60)
@given(
    st.integers(0, 2**16),
    st.sampled_from([(0, 9), (6, 9), (1, 99), (40, 99), (-9, 9), (-1, 1), (0, 999), (-1, 30)]),
)
def test_a_scale_that_merely_ends_at_such_a_number_does_not(seed, ends):
    assert not warnings_of(
        np.r_[ends, np.random.default_rng(seed).integers(ends[0], ends[1] + 1, 398)]
    )


def test_nor_does_a_factor_or_any_column_of_three_real_cohorts():
    assert not warnings_of(np.resize([1, 2, 99], 400), "C(x)")
    for table in (flchain(), mgus2(), nwtco()):
        for _, column in table.select_dtypes("number").items():
            values = column.dropna().sample(400, replace=True, random_state=1).to_numpy()
            assert not warnings_of(values), column.name


def test_seers_codes_are_gaps_in_their_own_columns_with_a_count(tmp_path):
    header = (
        "Survival months,Vital status recode,SEER cause-specific death classification,Regional "
        "nodes examined (1988+),"
    )
    header += "CS tumor size (2004-2015),Tumor Size Over Time Recode (1988+),Patient ID\n"
    rows = [
        "0099,{},90,098,025,99",
        "0012,{},96,991,990 (microscopic focus),999",
        "0003,{},02,999,Unknown or too large,97",
    ]
    with pytest.warns(bcr.DataWarning) as caught:
        table = read(
            tmp_path,
            header + "\n".join(rows).replace("{}", "Alive,Alive or dead of other cause"),
            seer=True,
        )
    np.testing.assert_array_equal(
        table.iloc[:, [0, 3, 4, 5, 6]].T,
        [[99, 12, 3], [90, np.nan, 2], [98, np.nan, np.nan], [25, np.nan, np.nan], [99, 999, 97]],
    )
    assert "'991', '999' in column 'CS tumor size (2004-2015)' is read as a gap (2 rows)" in str(
        caught[1].message
    )


@pytest.mark.parametrize(
    "stated",
    [{"Stage": "09", "*": ["?"], "size": [999, "big"]}, ["stage=9", "?", "size=999", "size=big"]],
)
def test_missing_values_by_column(tmp_path, stated):
    table = read(tmp_path, "stage,size,age\n9,9,9\n1,999,999\n?,big,?\n", missing_values=stated)
    np.testing.assert_array_equal(table, [[np.nan, 9, 9], [1, np.nan, 999], [np.nan] * 3])
    for misspelt in ({"stge": 9}, ["stge=9"], ["stage2=9"]):
        with pytest.raises(bcr.SpecError, match=r"no column 'st.*'\. Did you mean 'stage'"):
            read(tmp_path, "stage,size\n9,9\n", missing_values=misspelt)


def test_a_decimal_code_is_found_in_single_precision(tmp_path):
    values = np.r_[[99.9] * 20, rng.normal(27, 4, 380)].astype(np.float32)
    assert "missing_values={'x': [99.9]}" in warnings_of(values)
    pd.DataFrame({"x": values}).to_stata(tmp_path / "a.dta")
    assert bcr.read(tmp_path / "a.dta", missing_values={"x": 99.9}).x.isna().sum() == 20


def test_tcgas_placeholders_are_gaps_in_a_file_and_in_a_frame(tmp_path):
    table = FOLLOWED.assign(
        her2=np.resize(["neg", "pos", "[Not Evaluated]", "neg", "[Discrepancy]"], 400),
        age=np.resize([50, 61, 72, 55, 66, 70, "[Not Available]"], 400),
        why=np.resize(["tumour", "other", "[Unknown]"], 400),
    )
    outcome = bcr.Outcome("t", "e", cause="why", unknown="[Unknown]")
    with recording(mute=True) as raised:
        for data in (
            table,
            table.astype({"her2": "category"}),
            read(tmp_path, table.to_csv(index=False)),
        ):
            model = bcr.Model("her2 + age", data, outcome=outcome, missing="drop")
            assert model.estimate("dewanji").summary().term.tolist() == ["her2[T.pos]", "age"] * 2
    assert (
        "'[Not Evaluated]', '[Discrepancy]' in column 'her2' is read as a gap (160 rows)." in raised
    )


def test_a_word_among_numbers_or_dates_names_missing_values():
    with pytest.raises(bcr.DataError, match=r"missing_values=\{'x': \['not done'\]\}"):
        warnings_of(np.resize([1, 2, 3, "not done"], 400))
    dates = pd.DataFrame({"from": ["2001-01-01"] * 2, "to": ["2003-01-01", "lost"], "e": [1, 0]})
    with pytest.raises(bcr.DataError, match="missing_values"):
        bcr.Model("1", dates, outcome=bcr.Outcome("to", "e", origin="from", unit="days"))


def test_codes_with_leading_zeros_match_as_typed(tmp_path):
    table = FOLLOWED.assign(
        e=np.resize(["00", "010", "020", "099", "010"], 400),
        site=np.resize(["01", "02", "03"], 400),
    )
    outcome = bcr.Outcome("t", "e", censored="00", unknown="099", causes={"a": "010", "b": "020"})
    found = [
        bcr.Model("C(site, '02')", data, outcome=outcome)
        .estimate("dewanji")
        .cumulative_incidence([1], {"site": "03"})
        for data in (table, read(tmp_path, table.to_csv(index=False)))
    ]
    pd.testing.assert_frame_equal(*found)
    both = FOLLOWED.assign(e=np.resize(["alive", "042", "42"], 400))
    apart = bcr.Outcome("t", "e", censored="alive", causes={"hiv": "042", "other": "*"})
    assert "042    hiv" in repr(bcr.Model("1", both, outcome=apart))


def test_an_error_table_without_labels_is_in_sorted_order_whatever_the_columns_own():
    simulation = bcr.simulate.zucker_spiegelman(3000, seed=1)
    labelled = simulation.data.assign(
        exposed=pd.Categorical.from_codes(simulation.data.exposed, ["never", "ever"])
    )

    def estimate(counts):
        return (
            simulation.model(
                data=labelled, mechanisms=[bcr.Misclassified("exposed", counts=counts)]
            )
            .estimate()
            .summary()
        )

    with warns(bcr.DataWarning, "error_table_order", levels=["ever", "never"]):
        found = estimate([[70, 30], [4, 96]])
    pd.testing.assert_frame_equal(
        found, estimate({"never": {"never": 96, "ever": 4}, "ever": {"never": 30, "ever": 70}})
    )


@pytest.mark.parametrize(
    "design", [{}, {"weights": "t", "weighting": "sampling", "cluster": "centre"}]
)
def test_a_cohort_with_no_events_has_curves_and_no_regression(design):
    data = FOLLOWED.assign(e=0, centre=np.arange(400) % 60)
    outcome = bcr.Outcome("t", "e", causes={"a": 1, "b": 2})
    with warns(bcr.DataWarning, "no_events"):
        model = bcr.Model(
            "centre",
            data,
            outcome=outcome,
            mechanisms=[bcr.Misattribution("b", "a", 0.1)],
            **design,
        )
    assert "with 0 events" in repr(model) and "Nonparametric" in repr(model.nonparametric())
    assert model.nonparametric().net_survival([1]).estimate.tolist() == [1, 1]
    for analysis in (model.estimate, model.fit, model.pymc, model.prior_predictive):
        with pytest.raises(bcr.DataError, match=r"nothing to fit\. Only nonparametric"):
            analysis()
