"""Formulas as analysts type them, in Python's way or R's."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr

REFERENCE = Path(__file__).parents[1] / "reference"
rng = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "t": rng.exponential(size=300),
        "e": rng.integers(0, 2, 300),
        "bmi": rng.uniform(18, 40, 300),
        "packs": rng.integers(0, 5, 300),
        "arm": rng.choice(["a", "b^2", "c"], 300),
        "first one": rng.integers(0, 2, 300),
    }
)
HEAVY = 1 * (DATA.bmi >= 30)
SMOKES = 1 * (DATA.packs > 0)
FIRST = DATA["first one"]


def model(formula, data=DATA):
    return bcr.Model(formula, data, outcome=bcr.Outcome("t", "e"))


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("I((bmi >= 30) + (packs > 0) + (arm == 'c'))", HEAVY + SMOKES + (DATA.arm == "c")),
        ("I((bmi >= 30) - (packs > 0))", HEAVY - SMOKES),
        ("I(-(bmi >= 30))", -HEAVY),
        ("{(bmi >= 30) * (packs > 0) + I(packs > 2)}", HEAVY * SMOKES + (DATA.packs > 2)),
        (
            "log1p(((bmi >= 30) | (packs > 3)) + (packs > 0))",
            np.log1p((HEAVY | (DATA.packs > 3)) + SMOKES),
        ),
        ("exp(bmi >= 30)", np.exp(HEAVY)),
        ("I(bmi >= 30 & packs > 0 | first one == 1)", HEAVY & SMOKES | FIRST),
        ("I(first one & packs)", FIRST & SMOKES),
        ("I(!(25 < bmi < 30))", ~DATA.bmi.between(25, 30)),
        ("I(arm %in% c('a', 'b^2'))", DATA.arm != "c"),
        ("as.numeric(packs > 0)", SMOKES),
        ("I(-bmi^2 + packs^3)", -(DATA.bmi**2) + DATA.packs**3),
        ("I(bmi // 5 + bmi %/% 10 + packs %% 2)", DATA.bmi // 5 + DATA.bmi // 10 + DATA.packs % 2),
        (
            "I((bmi >= 30) + packs %in% 3:4 - (arm %in% 'a'))",
            HEAVY + (DATA.packs > 2) - (DATA.arm == "a"),
        ),
        ("I(10 * bmi %/% 10 + bmi / 7 %% 4)", 10 * (DATA.bmi // 10) + DATA.bmi / 3),
        ("I(-packs %% 3 - (packs + 1)^2 %% 5)", -DATA.packs % 3 - (DATA.packs + 1) ** 2 % 5),
        ("I(!packs %in% c(0, 1) & bmi >= 30)", HEAVY * (DATA.packs > 1)),
        ("~ I((packs > 0) == TRUE)", SMOKES),
    ],
)
def test_an_expression_is_the_column_made_by_hand(formula, values):
    found = model(formula).estimate()
    by_hand = model("made", DATA.assign(made=1.0 * values)).estimate()
    np.testing.assert_allclose(found.summary().estimate, by_hand.summary().estimate)
    np.testing.assert_allclose(
        *(
            one.cumulative_hazard([1], DATA.assign(made=1.0 * values)[:3]).estimate
            for one in (found, by_hand)
        )
    )
    assert "_n" not in found.summary().term[0]


@pytest.mark.parametrize(
    "formula",
    [
        "factor(packs, levels=c(2, 0, 1, 3, 4))",
        "relevel(as.factor(packs), ref='2')",
        "C(packs, Treatment(reference=2))",
        "C(packs, contr.treatment(base=2))",
    ],
)
def test_each_way_to_name_a_reference_level(formula):
    found = model(formula).estimate()
    np.testing.assert_allclose(
        found.summary().estimate, model("C(packs, 2)").estimate().summary().estimate
    )
    assert "Reference levels: '2' for" in repr(found)


def test_ns_is_rs_natural_spline_inside_and_beyond_the_data():
    cohort = pd.read_csv(REFERENCE / "cohort.csv")
    theirs = pd.read_csv(REFERENCE / "ns.csv")
    made = bcr.Model(
        "splines::ns(age, df = 3)", cohort, outcome=bcr.Outcome("years", "status", censored="alive")
    )
    np.testing.assert_allclose(
        made._cohort.structure.design.encoders[0].matrix(theirs), theirs.iloc[:, 1:], atol=1e-12
    )
    assert (
        len(model("ns(bmi, knots=c(25, 30), Boundary.knots=c(20, 35))").estimate().summary()) == 3
    )


@pytest.mark.parametrize(
    ("formula", "cure"),
    [
        ("bmi + bmi**3", "I(bmi**3)"),
        ("packs + log(bmi)^2", "I(log(bmi)**2)"),
        ("bmi + bmi:bmi", "I(bmi**2)"),
        ("bmi - packs", "I(bmi - packs)"),
        ("bmi - 25", "I(bmi - 25)"),
    ],
)
def test_arithmetic_between_terms_warns_with_the_cure(formula, cure):
    with pytest.warns(bcr.DataWarning, match="is not arithmetic") as caught:
        model(formula)
    assert str(caught[0].message).endswith(f"Write {cure}.")


def test_real_crossings_and_removals_do_not_warn():
    for formula, terms in {
        "(bmi + packs)^2": 3,
        "bmi * packs - bmi:packs": 2,
        "bmi * packs - packs": 2,
    }.items():
        assert len(model(formula).estimate().summary()) == terms


@pytest.mark.parametrize(
    ("formula", "cure"),
    [
        ("bmi + survival::strata(arm, packs)", "strata='column'"),
        ("bmi + cluster(arm)", "cluster='column'"),
        ("bmi + frailty.gamma(arm)", "cluster='column'"),
        ("bmi + (1 | arm)", "random effect.*cluster='column'"),
        ("Surv(t, e) ~ bmi", "Outcome with time='column'"),
        ("tt(bmi)", "time_varying="),
        ("pspline(bmi)", r"ns\(x, df=3\)"),
        ("ifelse(bmi > 30, 1, 0)", "Use a comparison"),
        ("as.numeric(arm)", "column of scores"),
        ("bmi / 5", r"inside I\(\)"),
        (".", "must name its columns"),
        ("log(bmi, packs)", "takes one argument"),
        ("I(bmi > 30 | arm == 3)", "is a factor.*labels in quotes"),
        ("I(bmi > 30 | arm >= 'c')", "is a factor.*%in%"),
        ("I(bmi > 30 | packs == '3')", "Leave out the quotes"),
        ("relevel(factor(packs), ref=2)", "a position or a label"),
        ("bmi %in% arm", r"inside I\(\)"),
    ],
)
def test_what_we_do_another_way_is_refused_with_that_way(formula, cure):
    with pytest.raises(bcr.SpecError, match=cure):
        model(formula)
