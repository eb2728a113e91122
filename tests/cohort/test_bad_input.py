"""Every input that cannot be fitted is explained: the column, the rows and the cure."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.spec import serial
from tests.helpers import fit, quick, warns

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "time": RNG.exponential(size=200) + 0.1,
        "event": np.arange(200) % 3,
        "x": RNG.normal(size=200),
        "arm": list("ab") * 100,
    }
)


def build(data=DATA, formula="x + arm", outcome=None, **arguments):
    return bcr.Model(
        formula,
        data,
        outcome=bcr.Outcome(**{"time": "time", "event": "event"} | (outcome or {})),
        **arguments,
    )


def cell(column, value, row=3):
    return DATA.assign(**{column: DATA[column].astype(object).mask(DATA.index == row, value)})


def wrong(*rates):
    return {
        "mechanisms": [
            bcr.Misattribution(true, 3 - true, rate)
            for true, rate in zip((2, 1), rates, strict=False)
        ]
    }


def many(prefix, count, levels):
    return DATA.assign(**{f"{prefix}{at}": RNG.integers(0, levels, 200) for at in range(count)})


REFUSALS = {
    "zero": (lambda: build(cell("time", 0)), "'time' is zero in row 3.*resolution"),
    "negative": (lambda: build(cell("time", -1)), "'time' is negative in row 3. Correct"),
    "infinite": (lambda: build(cell("time", np.inf)), "'time' is infinite in row 3. Correct"),
    "no time": (lambda: build(cell("time", None)), "'time' is empty in row 3.*missing='drop_all'"),
    "late entry": (
        lambda: build(DATA.assign(e=DATA.time * (DATA.index == 3)), outcome={"entry": "e"}),
        r"Entry \('e'\) is at or after exit \('time'\) in row 3. Correct",
    ),
    "overlap": (
        lambda: build(
            DATA.assign(e=0, id=DATA.index.where(DATA.index != 3, 0)),
            outcome={"entry": "e", "id": "id"},
        ),
        r"overlaps itself in row 3 \(column 'id'\)",
    ),
    "nobody censored": (
        lambda: build(DATA.query("event > 0")),
        "'event' with the censored label '0'.*censored=None",
    ),
    "all censored": (
        lambda: build(DATA.assign(event=0)),
        "Everybody is censored in column 'event'. Check",
    ),
    "censored label": (
        lambda: build(DATA.replace({"event": {0: "alive"}}), outcome={"censored": "allive"}),
        "Did you mean 'alive'",
    ),
    "empty event": (
        lambda: build(cell("event", None)),
        "'event' is empty in row 3.*censored or unknown",
    ),
    "empty cause": (
        lambda: build(outcome={"causes": {"lung": [7]}}),
        "'lung' has no events of its own in column 'event'. Merge",
    ),
    "causes reversed": (
        lambda: build(outcome={"causes": {1: "lung"}}),
        "has 'lung', but some have '1'.*name comes first",
    ),
    "part of newdata": (
        lambda: build().estimate().cumulative_hazard([1], {"x": 0}),
        "newdata also needs 'arm'",
    ),
    "a range": (lambda: wrong((0.05, 0.1)), r"Between\(low, high\)"),
    "constant": (lambda: build(DATA.assign(x=1)), "'x' is constant.*Take it out"),
    "collinear": (
        lambda: build(DATA.assign(z=2 * DATA.x + (DATA.arm == "b")), "x + arm + z"),
        r"'z' is collinear with 'x', 'arm\[T.b\]'. Take",
    ),
    "separation": (
        lambda: build(DATA.assign(z=DATA.event == 2), "z").estimate(),
        "complete separation in '1: z', '2: z'.*use fit",
    ),
    "gap": (lambda: build(cell("x", None)), "'x' is empty in row 3.*missing='drop'"),
    "stray word": (
        lambda: build(cell("x", "high")),
        r"'x' must hold numbers, but has 'high' in row 3.*C\(x\)",
    ),
    "units in cells": (
        lambda: build(DATA.assign(x=[f"{40 + at % 30} years" for at in range(200)])),
        "'x' must hold numbers, but has '40 years'",
    ),
    "unseen level": (
        lambda: build().estimate().cumulative_hazard([1], {"x": 0, "arm": "c"}),
        "'arm' has 'c' in row 0.*Use one of 'a', 'b'",
    ),
    "beyond follow-up": (
        lambda: build().estimate().cumulative_incidence([99]),
        r"\[99.0\] lie beyond follow-up.*earlier times",
    ),
    "column": (lambda: build(formula="x + arms"), "no column 'arms'. Did you mean 'arm'"),
    "cause": (
        lambda: build(DATA.replace({"event": {1: "cancer"}}), {"canser": "x", "2": "x"}),
        "no cause 'canser'. Did you mean 'cancer'",
    ),
    "key": (
        lambda: bcr.Model.from_spec({"formula": "x", "outcome": {"time": "t", "evnt": "e"}}, DATA),
        "key 'evnt'. Did you mean 'event'",
    ),
    "rate": (lambda: wrong(-0.1), r"must lie in \[0, 1\), not -0.1"),
    "percentage": (lambda: wrong(5), "If you mean 5%, write 0.05"),
    "singular": (lambda: build(**wrong(0.5, 0.5)), "is singular.*sum to less than 1"),
    "singular exposure": (
        lambda: build(mechanisms=[bcr.Misclassified("arm", predictive=[[0.5, 0.5]] * 2)]),
        "matrix of 'arm' is singular",
    ),
    "day or month": (
        lambda: build(
            DATA.assign(start="01/02/2010", time="03/04/2012"),
            outcome={"origin": "start", "unit": "days"},
        ),
        "date_order",
    ),
    "function": (
        lambda: build(formula="x + __import__('os').getpid()"),
        "no function|may hold only|Cannot read",
    ),
    "attribute": (lambda: build(formula="I(x.sum())"), "no function"),
    "outcome as covariate": (lambda: build(formula="x + time"), "'time' describes the outcome"),
    "subtypes": (
        lambda: build(
            many("t", 6, 4), outcome={"traits": bcr.Traits([f"t{at}" for at in range(6)], cause=1)}
        ),
        "4096 subtypes, more than the limit of 1024",
    ),
    "classes": (
        lambda: build(
            many("e", 7, 2),
            " + ".join(f"e{at}" for at in range(7)),
            mechanisms=[
                bcr.Misclassified(f"e{at}", sensitivity=0.9, specificity=0.9) for at in range(7)
            ],
        ),
        "128 true classes, more than the limit of 64",
    ),
    "intervals": (lambda: bcr.Baseline(intervals=10**9), "more than the limit of 200"),
    "levels": (
        lambda: build(pd.concat([DATA] * 3).assign(arm=[f"id{at}" for at in range(600)])),
        "'arm' has 600 different labels, more than the limit of 500",
    ),
    "columns": (
        lambda: build(many("f", 3, 20), "C(f0) * C(f1) * C(f2)"),
        "more than the limit of 1000",
    ),
    "scenarios": (
        lambda: bcr.sensitivity(build(), grid={"1 -> 2": [0] * 200, "2 -> 1": [0] * 200}),
        "more than the limit of 10,000",
    ),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_refusals(name):
    attempt, message = REFUSALS[name]
    with pytest.raises(bcr.BayescrError, match=message):
        attempt()


@pytest.mark.parametrize(
    ("attempt", "code", "place"),
    [
        (
            lambda: build(baseline=bcr.Baseline(cuts=[DATA.time[1]])),
            "event_on_cut_point",
            "in row 1,",
        ),
        (
            lambda: build(DATA.replace({"event": {2: 3}})),
            "cause_codes_skip",
            "rows 2, 5",
        ),
        (
            lambda: build(cell("x", None), missing="drop"),
            "rows_dropped",
            r"'x' 1\): row 3",
        ),
        (
            lambda: build(cell("time", 0), missing="drop_all"),
            "rows_dropped",
            r"'time = 0' 1\): row 3",
        ),
        (
            lambda: build(cell("event", "l")),
            "rare_cause",
            "'l' in column 'event'.*row 3",
        ),
        (
            lambda: build(cell("event", "unknown"), outcome={"causes": {"a": 1, "b": "*"}}),
            "unknown_under_rest",
            "'unknown' in column 'event'",
        ),
    ],
)
def test_notices(attempt, code, place):
    with warns(bcr.DataWarning, code, match=place):
        attempt()


@pytest.mark.parametrize(
    "make",
    [
        lambda: build(DATA.assign(event=1.0 * DATA.event)),
        lambda: build(DATA.assign(event=DATA.event.astype(str)), outcome={"censored": 0.0}),
        lambda: build(DATA.assign(x=DATA.x + 20_000)),
        *(
            lambda name=name: build(DATA.rename(columns={"x": name}), f"{name} + arm")
            for name in ("Survival months", "sample.yr", "lambda")
        ),
        lambda: build(
            DATA.assign(
                vital=np.where(DATA.event, "Dead", "Alive"), event=DATA.event.replace(0, np.nan)
            ),
            outcome={"event": "vital", "censored": "alive", "cause": "event"},
        ),
    ],
)
def test_what_looks_different_but_is_the_same(make):
    np.testing.assert_allclose(
        make().estimate().summary()[["estimate", "se"]],
        build().estimate().summary()[["estimate", "se"]],
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("pattern", "order"),
    [("%Y-%m-%d", None), ("%d/%m/%Y", None), ("%m/%d/%Y", "mdy"), ("%d %b %Y", None)],
)
def test_follow_up_from_dates(pattern, order):
    days = np.ceil(DATA.time * 300)
    start = pd.Timestamp("2010-02-01")
    data = DATA.assign(
        start=start.strftime(pattern),
        time=(start + pd.to_timedelta(days, "D")).dt.strftime(pattern),
    )
    model = build(data, outcome={"origin": "start", "unit": "years", "date_order": order})
    np.testing.assert_allclose(model._cohort.follow_up.time, days / 365.25)


def test_under_separation_the_posterior_says_that_the_prior_drives_the_result():
    with warns(
        bcr.PriorWarning,
        "prior_driven",
        match="prior drives the result for '1: z'.*complete separation",
    ):
        fit(
            build(DATA.assign(z=(DATA.event != 1) & (DATA.x > 0)), "z", **wrong(0.0)),
            target_accept=0.99,
        )


ODD = st.sampled_from(
    [
        None,
        np.nan,
        np.inf,
        -1,
        0,
        1,
        2.5,
        1e300,
        10**30,
        True,
        "",
        " ",
        "x",
        "arm",
        "time",
        "NA",
        "1,5",
        "*",
        "é",
        [],
        ["x"],
        [1, 2],
        {},
        {"x": 1},
    ]
)
SPEC = serial.to_plain(build(**wrong(bcr.Beta(2, 20)), baseline=bcr.Baseline(intervals=3))._spec)
PATHS = [
    *(
        (key,)
        for key in (
            "formula",
            "strata",
            "weights",
            "common",
            "missing",
            "time_varying",
            "mechanisms",
            "outcome",
            "priors",
        )
    ),
    *(
        ("outcome", key)
        for key in (
            "time",
            "event",
            "censored",
            "unknown",
            "causes",
            "entry",
            "id",
            "resolution",
            "cause",
            "origin",
            "traits",
        )
    ),
    *(("mechanisms", 0, key) for key in ("type", "true", "recorded", "rate", "where", "trait")),
    *(("baseline", key) for key in ("intervals", "cuts", "roughness", "ratio")),
    ("mechanisms", 0, "rate", "a"),
    ("priors", "terms"),
]


@quick(400)
@given(
    st.lists(
        st.tuples(st.sampled_from(list(DATA)), st.sampled_from([1, 2, 100, 200]), ODD), max_size=2
    ),
    st.none() | st.tuples(st.sampled_from(PATHS), ODD),
    st.sampled_from([200, 200, 200, 7, 2, 1, 0]),
    st.sampled_from([None, "cox", "profile", "mle", "two_stage"]),
)
def test_mutated_tables_and_specifications_end_in_a_result_or_a_clear_error(
    cells, change, rows, method
):
    data = DATA.copy()
    spec = serial.to_plain(serial.from_plain(SPEC))
    for column, count, value in cells:
        data[column] = pd.Series([value] * count + data[column].tolist()[count:])
    if change:
        (*parents, key), target = change[0], spec
        for parent in parents:
            target = target[parent]
        target[key] = change[1]
    with warnings.catch_warnings(action="ignore", category=bcr.BayescrWarning):
        try:
            model = bcr.Model.from_spec(spec, data.head(rows))
            estimate = model.estimate(method)
            solved = np.isfinite(estimate.summary()[["estimate", "se"]]).all(axis=None)
            assert repr(model) and (solved or "cause_unsolved" in set(estimate.findings().code))
        except bcr.BayescrError as error:
            assert str(error).endswith((".", "?"))


def test_reference_levels_are_printed():
    data = DATA.assign(stage=np.arange(200) // 50)
    assert "Reference levels: 'a' for arm; '2' for C(stage, 2)." in repr(
        build(data, "x * arm + C(stage,2)").estimate()
    )
    assert """'b' for C(arm, reference='b').""" in repr(build(data, 'C(arm, reference="b")'))
