"""A term means at prediction what it meant in the fit."""

import numpy as np
import pytest
from formulaic import transforms

import bayescr as bcr
from bayescr.model import source_of
from tests.formula.test_formulas import DATA, model

ODD = DATA.assign(arm=DATA.arm.replace({"b^2": "__other__", "c": "Crohn's"}))


def risks(formula, data=ODD, rows=slice(0, 3)):
    estimate = model(formula, data).estimate()
    return estimate.cumulative_incidence([0.5], data[rows]).estimate.to_numpy()


@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        ("I(center(bmi) * center(bmi))", "I(center(bmi) ** 2)"),
        ("I(scale(bmi) * scale(bmi) * scale(bmi))", "I(scale(bmi) ** 3)"),
        ("bs(bmi, knots=c(33, 25))", "bs(bmi, knots=c(25, 33))"),
        ("bs(bmi, knots=30)", "bs(bmi, knots=c(30))"),
        ("cr(bmi, knots=c(33, 25))", "ns(bmi, knots=c(25, 33))"),
        ("cr(bmi, knots=30)", "ns(bmi, knots=30)"),
        ("relevel(factor(packs, levels=c(4, 3, 2, 1, 0)), ref='2')", "C(packs)"),
        ("arm", "I(arm == '__other__') + I(arm == 'a')"),
        ('C(arm, "Crohn\'s")', "arm"),
        ("C(arm, '__other__') * bmi", "arm * bmi"),
    ],
)
def test_two_spellings_of_one_model_predict_alike(formula, plain):
    np.testing.assert_allclose(risks(formula), risks(plain), rtol=1e-6)


def test_a_level_with_leading_underscores_has_its_own_coefficient():
    terms = model("C(arm, 'a')", ODD).estimate().summary().term
    assert set(terms) == {"C(arm, 'a')[T.__other__]", "C(arm, 'a')[T.Crohn's]"}


def test_a_knot_beyond_the_data_is_refused():
    with pytest.raises(bcr.SpecError, match="knot"):
        model("bs(bmi, knots=c(25, 55))")


def test_a_term_that_forgets_its_centre_is_refused_at_prediction(monkeypatch, tmp_path):
    monkeypatch.setitem(transforms.TRANSFORMS, "center", lambda x, _state: x - x.mean())
    forgetful = model("packs + center(bmi)")
    assert source_of(forgetful).cohort.structure.design.unrepeatable == ["center(bmi)"]
    forgetful.fit(seed=1, draws=500, progress=False).save(tmp_path / "fit.nc")
    for result in (forgetful.estimate(), bcr.load(tmp_path / "fit.nc")):
        assert 0 < result.cumulative_incidence([0.5]).estimate[0] < 1
        for asked in ({"newdata": DATA[:1]}, {"at": {"bmi": [25]}}):
            with pytest.raises(bcr.SpecError, match=r"center\(bmi\)"):
                result.cumulative_incidence([0.5], **asked)
