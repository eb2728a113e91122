"""Hazard ratios between profiles, and what each coefficient means."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.cohort.labels import coefficient_labels
from bayescr.cohort.labels.names import Names
from bayescr.model import source_of
from bayescr.warning import recording
from tests.designs import ANALYSES, cohort
from tests.helpers import fit, quick
from tests.real_data import rotterdam

OUTCOME = bcr.Outcome("time", "cause")


@pytest.fixture(scope="module")
def curved():
    return bcr.Model(
        "cr(age, df=3) + hormon * nodes + size", rotterdam(), outcome=OUTCOME
    ).estimate()


@quick(15)
@given(st.integers(0, 2981), st.integers(0, 2981))
def test_a_contrast_is_the_ratio_of_two_rows_cumulative_hazards(curved, first, second):
    rows = rotterdam().iloc[[first, second]]
    own, other = curved.cumulative_hazard([2000], rows).estimate.to_numpy().reshape(2, 2)
    np.testing.assert_allclose(curved.contrast(rows.iloc[0], rows.iloc[1]).hr, own / other)


def test_a_contrast_is_the_coefficient_of_the_model_centred_there(curved):
    centred = bcr.Model(
        "cr(age, df=3) + hormon * I(nodes - 5) + size", rotterdam(), outcome=OUTCOME
    )
    expected = centred.estimate().summary().query("term == 'hormon'").reset_index(drop=True)
    found = curved.contrast({"hormon": 1, "nodes": 5}, {"hormon": 0, "nodes": 5})
    assert list(found) == list(expected) and found.term[0] == "hormon 1 against 0, at nodes 5"
    np.testing.assert_allclose(found.iloc[:, 2:], expected.iloc[:, 2:], rtol=1e-6)


def test_a_fits_contrast_has_its_summarys_columns_and_needs_no_rows(posterior, tmp_path):
    found = posterior.contrast({"age": [71, 80]}, {"age": 70}, outcomes="prostate")
    own = posterior.summary().query("outcome == 'prostate' and term == 'age'").iloc[0]
    assert list(found) == list(posterior.summary())
    np.testing.assert_allclose(
        found[["estimate", "upper"]], np.outer([1, 10], own[["estimate", "upper"]]).astype(float)
    )
    np.testing.assert_allclose(found.ess, own.ess)
    posterior.save(tmp_path / "fit.nc", data=False)
    again = bcr.load(tmp_path / "fit.nc").contrast(
        {"age": [71, 80]}, {"age": 70}, outcomes="prostate"
    )
    assert again.equals(found)


def test_an_effect_that_changes_in_time_has_a_row_for_each_period():
    with recording(mute=True):
        estimate = bcr.Model(data=cohort(1), **ANALYSES["cox"][0]).estimate()
    found = estimate.contrast({"x": 1, "seen": 1}, {"x": -1, "seen": 0}, outcomes="a")
    beta = estimate.summary().query("outcome == 'a'").set_index("term").estimate
    np.testing.assert_allclose(found.estimate, 2 * beta[["x @ 0-2.01", "x @ 2.01+"]] + beta["seen"])
    assert found.term.str.split(", ").str[-1].tolist() == ["up to 2.01 years", "after 2.01 years"]
    with pytest.raises(bcr.SpecError, match="'arm' is a stratum"):
        estimate.contrast({"arm": 1}, {"arm": 0})


def test_nothing_that_a_contrast_depends_on_is_guessed(curved):
    with pytest.raises(bcr.SpecError, match="of 'hormon' depends on 'nodes'"):
        curved.contrast({"hormon": 1}, {"hormon": 0})
    with pytest.raises(bcr.SpecError, match="Give 'size' in both profiles"):
        curved.contrast({"age": 70, "size": ">50"}, {"age": 50})


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("C(size, '<=20')", {"size >50 against <=20": "hazard ratio"}),
        ("cr(age, df=3)", {"age, basis 2": "part of a curve"}),
        ("age + I(age**2)", {"age": "part of a curve"}),
        ("log(age) + I(nodes > 0)", {"log(age)": "hazard ratio", "nodes > 0": "hazard ratio"}),
        (
            "hormon * age",
            {
                "hormon 1 against 0, at age 0": "hazard ratio",
                "hormon 1 against 0 by age": "ratio of hazard ratios",
            },
        ),
        ("size * age", {"age, at size 20-50": "hazard ratio"}),
        ("size + size:age", {"age, at size >50": "hazard ratio"}),
        ("hormon * cr(age, df=3)", {"hormon 1 against 0": "part of a curve"}),
    ],
)
def test_each_coefficient_is_called_what_it_is(formula, expected):
    made = source_of(bcr.Model(formula, rotterdam(), outcome=OUTCOME)).cohort
    meant = coefficient_labels.of_coefficients(Names(made.spec, made.structure, made.covariates))
    assert expected.items() <= {meaning.term: meaning.kind for meaning in meant}.items()


def test_a_printed_result_says_which_rows_are_no_hazard_ratios(curved, posterior):
    assert (
        "'cr(age, df=3)', 'hormon', 'nodes', 'hormon:nodes', hr cannot be read alone"
        in " ".join(repr(curved).split())
    )
    assert "cannot be read alone" not in repr(posterior)
    with recording(mute=True):
        subtypes = fit(bcr.Model(data=cohort(1), **ANALYSES["two_stage"][0]), method="laplace")
    assert "'er=1', 'pr=1', hr is a ratio of hazard ratios" in " ".join(repr(subtypes).split())
