"""Curves for many rows of `newdata` at once."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.estimands.bayesian import posterior_curves
from bayescr.estimands.common import intervals
from bayescr.warning import recording
from tests.designs import ANALYSES, WITHOUT_CURVES, cohort
from tests.helpers import LIMIT, fit, quick

TIMES = [4, 1, 2.5, 1]  # in no order, and one twice


def test_a_posteriors_rows_equal_a_fine_sum_over_time_in_each_draw():
    data = cohort(0)
    with recording(mute=True):
        model = bcr.Model(data=data, **ANALYSES["cox"][0])
        result = fit(model, method="laplace", draws=25)
    rows, draws = data.iloc[[5, 2, 9, 0, 7]], result.idata.posterior
    found = result.cumulative_incidence(TIMES, rows, start=0.5)
    structure, step = model._cohort.structure, 0.0005
    middles = np.arange(0.5, 4, step) + step / 2
    interval = np.searchsorted(structure.edges[1:-1], middles)
    beta = np.array([structure.by_state(draw) for draw in np.concatenate(draws["beta"].values)])
    for label, row in rows.iterrows():
        sources = structure.design.sources(rows.loc[[label] * middles.size])
        x = structure.design.arrange(sources, middles)
        baseline = np.concatenate(draws["log_baseline"].values)[:, :, row["arm"]][..., interval]
        hazard = step * np.exp(baseline + (x @ beta).mT)  # (draws, causes, steps)
        total = hazard.sum(axis=1, keepdims=True)
        curves = (hazard * np.exp(total / 2 - total.cumsum(axis=2))).cumsum(axis=2)
        values = curves[..., middles.searchsorted(TIMES) - 1].reshape(100, -1)
        ends = np.quantile(values, [0.025, 0.975], axis=0)
        expected = np.column_stack([values.mean(axis=0), values.std(axis=0, ddof=1), *ends])
        ours = found[found["row"] == label][["estimate", "se", "lower", "upper"]]
        np.testing.assert_allclose(ours, expected, rtol=1e-5)


@pytest.mark.parametrize(
    "name", [name for name in ANALYSES if ANALYSES[name][1] not in WITHOUT_CURVES]
)
def test_an_estimators_rows_together_equal_those_taken_singly(name):
    arguments, method, options = ANALYSES[name]
    data = cohort(1)
    design = {"weights": "weight", "weighting": "sampling", "cluster": "centre"}
    with recording(mute=True):
        result = bcr.Model(data=data, **arguments, **design).estimate(method, **options)
        for curve in (result.cumulative_incidence, result.cumulative_hazard):
            together = curve(TIMES, data.head(70), start=0.5).query("row < 3")
            pd.testing.assert_frame_equal(
                together, pd.DataFrame(curve(TIMES, data.head(3), start=0.5)), rtol=1e-8
            )


def test_beyond_the_budget_a_quarter_of_the_draws_serve(posterior, simulation, monkeypatch):
    rows = simulation.data.head(3)
    whole = posterior.cumulative_incidence([10], rows)
    monkeypatch.setattr(posterior_curves, "_ROW_WORK", 1)
    thinned = posterior.cumulative_incidence([10], rows)
    gaps = (thinned.estimate - whole.estimate).abs()
    assert gaps.min() > 0 and np.all(gaps < LIMIT * whole.se * np.sqrt(1 / 1000 - 1 / 4000))


@quick(50)
@given(st.integers(0, 2**16), st.integers(2, 60), st.floats(0.01, 0.999))
def test_intervals_from_draws_are_numpys(seed, count, level):
    draws = np.random.default_rng(seed).normal(size=(count, 3))
    ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    expected = [draws.mean(axis=0), draws.std(axis=0, ddof=1), *ends]
    np.testing.assert_allclose(intervals.from_draws(draws, level), expected, atol=1e-12)
