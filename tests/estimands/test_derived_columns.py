"""Profiles that nobody in the cohort could have."""

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr.warning import recording
from tests.helpers import warns
from tests.real_data import flchain, rotterdam

rng = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "t": rng.exponential(size=600),
        "e": rng.integers(0, 2, 600),
        "age": rng.integers(40, 85, 600),
        "stage": rng.integers(1, 4, 600),
        "treated": rng.integers(0, 2, 600),
        "area": rng.integers(0, 40, 600),
    }
).assign(
    square=lambda d: (d.age - 60) ** 2,
    logged=lambda d: np.log(d.age).round(3),
    old=lambda d: 1 * (d.age > 70),
    product=lambda d: d.treated * (d.age - 60),
    dose=lambda d: d.treated * rng.uniform(1, 9, 600),
    second=lambda d: 1 * (d.stage == 2),
    third=lambda d: 1 * (d.stage == 3),
    poverty=lambda d: rng.normal(size=40)[d.area],
    distance=lambda d: rng.normal(size=40)[d.area],
)


def estimate(formula):
    return bcr.Model(formula, DATA, outcome=bcr.Outcome("t", "e")).estimate()


@pytest.mark.parametrize(
    ("formula", "moved", "values", "other"),
    [
        ("age + square", "age", [50, 70], "square"),
        ("age + square", "square", [0, 100], "age"),
        ("age + logged", "age", [50, 70], "logged"),
        ("age + old", "old", [0, 1], "age"),
        ("age + treated + product", "treated", [0, 1], "product"),
        ("age + treated + product", "age", [50, 70], "product"),
        ("treated + dose", "treated", [0, 1], "dose"),
        ("second + third", "third", [0, 1], "second"),
    ],
)
def test_moving_one_of_two_tied_columns_names_the_other(formula, moved, values, other):
    result, named = estimate(formula), f"'{moved}' is tied to '{other}'"
    with warns(bcr.DataWarning, "tied_covariates", match=named):
        result.compare([1], {moved: values})
    with warns(bcr.DataWarning, "tied_covariates", match=named):
        result.contrast({moved: values[1]}, {moved: values[0]})


def test_matching_values_give_the_answer_of_a_formula_that_makes_them():
    pairs = [("second + third", {"second": 0, "third": 1}), ("C(stage)", {"stage": 3})]
    pairs += [("age + square", {"age": 70, "square": 100}), ("poly(age, 2)", {"age": 70})]
    risks = [
        estimate(formula).cumulative_incidence([1], at=at).estimate[0] for formula, at in pairs
    ]
    np.testing.assert_allclose(risks[::2], risks[1::2])
    with warns(bcr.DataWarning, "tied_covariates"):
        estimate("age + square").contrast({"age": 80, "square": 100}, {"age": 70, "square": 100})
    with warns(bcr.DataWarning, "tied_covariates"):
        estimate("second + third").cumulative_incidence([1], at={"second": 1, "third": 1})


def test_columns_that_only_go_together_are_left_in_peace():
    alive = bcr.Outcome("dtime", "death")
    women = bcr.Model("age + meno + nodes + hormon + er + pgr", rotterdam(), outcome=alive)
    people = flchain().assign(t=lambda d: d.futime + 0.5)
    chains = bcr.Model("age + kappa + `lambda`", people, outcome=bcr.Outcome("t", "death"))
    with recording(mute=True) as raised:
        estimate("poverty + distance").compare([1], {"poverty": [0, 1]})
        chains.estimate().contrast({"kappa": 2}, {"kappa": 1})
        for name, values in {"meno": [0, 1], "hormon": [0, 1], "age": [45, 65]}.items():
            women.estimate().contrast({name: values[1]}, {name: values[0]})
    assert not [text for text in raised if "is tied to" in text]
