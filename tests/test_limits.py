"""Past each limit on size, the refusal states that limit."""

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr import limits

ENDLESS = range(1, 10**12)
MAN = {"high_grade": 1, "advanced": 1, "age": 70, "treated": 0}


def men(count):
    return pd.DataFrame({name: np.full(count, value, dtype="int8") for name, value in MAN.items()})


def in_periods(model, count):
    return model.replace(time_varying={"age": np.linspace(0.01, 9, count)})


def with_many_rows(model):
    data = bcr.simulate.registry(1000, seed=1).data
    return model.replace(data=data.iloc[np.arange(10_000) % 1000], formula="age")


@pytest.mark.parametrize(
    ("limit", "ask"),
    [
        ("PERIODS", lambda model, _: in_periods(model, 5000)),
        ("DESIGN_CELLS", lambda model, _: in_periods(with_many_rows(model), 499)),
        ("TIMES", lambda _, fit: fit.cumulative_incidence(ENDLESS)),
        ("TIMES", lambda model, _: model.nonparametric().net_survival(ENDLESS)),
        ("TIMES", lambda *_: bcr.Baseline(cuts=ENDLESS)),
        ("GROUPS", lambda _, fit: fit.compare([5], {"age": ENDLESS})),
        ("GROUPS", lambda _, fit: fit.compare([5], [{"age": np.arange(600) / 99 + 60}] * 2)),
        ("NEWDATA_ROWS", lambda _, fit: fit.time_lost([5], men(limits.NEWDATA_ROWS + 1))),
        ("PROFILES", lambda _, fit: fit.contrast(men(limits.PROFILES + 1), MAN)),
        ("CURVE_VALUES", lambda _, fit: fit.time_lost(np.linspace(0, 5, 2000), men(10**5))),
        ("DRAWN_VALUES", lambda _, fit: fit.curve_draws(np.linspace(0, 5, 999), men(10**4))),
        ("CHAINS", lambda model, _: model.fit(chains=10**6)),
        ("DRAWS", lambda model, _: model.fit(draws=10**9)),
        ("DRAWS", lambda model, _: model.fit(tune=10**9)),
        ("DRAWS", lambda model, _: bcr.sensitivity(model, [0.1], draws=10**9)),
        ("SCENARIOS", lambda model, _: bcr.sensitivity(model, ENDLESS)),
        (
            "SCENARIOS",
            lambda model, _: bcr.sensitivity(model, scenarios=dict.fromkeys(range(10_001))),
        ),
        ("REPLICATES", lambda *_: bcr.simulate.replicate(print, ENDLESS)),
        ("LISTED", lambda *_: bcr.Outcome("time", "status", censored=ENDLESS)),
    ],
)
def test_a_size_past_its_limit_is_refused(model, posterior, limit, ask):
    with pytest.raises(bcr.SpecError, match=f"limit of {getattr(limits, limit):,}"):
        ask(model, posterior)
