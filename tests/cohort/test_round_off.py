"""Times that differ by round-off alone are ties."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.warning import recording
from tests.helpers import quick


@quick(10)
@given(st.integers(0, 2**16), st.sampled_from([64, 2048]))
def test_times_found_by_subtraction_give_the_results_of_exact_ones(seed, origin):
    rng = np.random.default_rng(seed)
    exit_time = rng.integers(2, 8, 150)
    split = rng.integers(1, exit_time)
    rows = {
        "id": np.tile(range(150), 2),
        "x": np.tile(rng.normal(size=150), 2),
        "from": np.r_[0 * split, split],
    }
    exact = pd.DataFrame(
        rows | {"to": np.r_[split, exit_time], "cause": np.r_[0 * split, rng.integers(0, 3, 150)]}
    )

    def blurred(times):
        # A sum that passes a power of two loses a digit.
        begun = origin - rng.integers(0, 70, times.size) / 10
        return (begun + times) - begun

    def results(data):
        outcome = bcr.Outcome("to", "cause", entry="from", id="id")
        with recording(mute=True):
            model = bcr.Model("x", data, outcome=outcome, time_varying={"x": [4]})
            estimate = model.estimate(ties="efron")
            curves = [
                one.cumulative_incidence(range(3, 8), start=3)
                for one in (estimate, model.nonparametric())
            ]
        return pd.concat([estimate.summary(), *curves])[["estimate", "se"]]

    noisy = exact.assign(**{name: blurred(exact[name]) for name in ("from", "to")})
    assert noisy["to"].nunique() > 7
    np.testing.assert_allclose(results(noisy), results(exact), atol=1e-9)


def test_a_time_that_is_asked_for_reaches_the_events_that_it_misses_by_round_off():
    model = bcr.Model(
        "1",
        pd.DataFrame({"t": [0.1 + 0.2, 0.8, 0.8, 1], "e": [1, 1, 1, 0]}),
        outcome=bcr.Outcome("t", "e"),
    )
    for result in (model.estimate(), model.nonparametric()):
        assert result.cumulative_incidence(
            [0.3, 0.1 + 0.7, 1 + 1e-15]
        ).estimate.tolist() == pytest.approx([0.25, 0.75, 0.75])


def test_tiny_times_stay_apart():
    data = pd.DataFrame({"t": [1e-14, 1e-9, 2e-9, 1], "e": [1, 1, 1, 0]})
    curve = (
        bcr.Model("1", data, outcome=bcr.Outcome("t", "e"))
        .nonparametric()
        .cumulative_incidence([1e-12, 1.5e-9])
    )
    assert curve.estimate.tolist() == pytest.approx([0.25, 0.5])
