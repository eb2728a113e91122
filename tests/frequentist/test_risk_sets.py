"""Sums over risk sets, against a table of who is at risk when."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import frequentist as fq
from tests.helpers import quick


@quick(30)
@given(
    st.integers(0, 10_000), st.sampled_from([1, 3, 250]), st.sampled_from([0.0, 0.6]), st.booleans()
)
def test_sums_keep_their_digits_however_steep_the_risks_and_many_the_strata(
    seed, strata, slope, late
):
    rng, n = np.random.default_rng(seed), 600
    age = rng.uniform(0, 80, n)
    time = np.ceil(4 * (age + rng.exponential(5, n))) / 4
    entry = age * late
    stratum = np.arange(n) % strata
    sets = fq.RiskSets(time, rng.uniform(size=n) < 0.6, entry=entry, strata=stratum)
    at_risk = (
        (entry[:, None] < sets.times)
        & (sets.times <= time[:, None])
        & (stratum[:, None] == sets.time_strata)
    )
    risk = np.exp(slope * age)
    values = rng.uniform(1, 2, (n, 2))
    totals = sets.total(risk, values)
    np.testing.assert_allclose(totals, at_risk.T @ (risk[:, None] * values), rtol=1e-10)
    np.testing.assert_allclose(sets.accumulate(1 / totals), at_risk @ (1 / totals), rtol=1e-10)
