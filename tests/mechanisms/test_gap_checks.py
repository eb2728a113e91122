"""Gaps that the model cannot handle are named, and ordinary ones are not."""

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr.warning import recording

N = 1500
RNG = np.random.default_rng(1)
EVER, YEAR = RNG.integers(0, 2, N), RNG.uniform(2000, 2012, N)
CANCER, OTHER = RNG.exponential([[20], [8]], (2, N))
TIME = np.min([CANCER, OTHER, 2015 - YEAR], axis=0)
STATUS = np.select([TIME == CANCER, TIME == OTHER], ["cancer", "other"], "alive")
DATA = pd.DataFrame({"ever": EVER, "year": YEAR, "time": TIME, "both": STATUS})
DATA = DATA.assign(one=DATA.both.replace("other", "alive"), dose=RNG.integers(1, 4, N))
CHANCE = RNG.uniform(size=N)


def warnings_of(lacking, event="both", formula="ever + dose", mechanisms=()):
    data = DATA.assign(dose=DATA.dose.mask(lacking))
    outcome = bcr.Outcome("time", event, censored="alive")
    with recording(mute=True):
        model = bcr.Model(formula, data, outcome=outcome, missing="model", mechanisms=mechanisms)
        return model.estimate().warnings


def test_a_value_that_is_blank_for_a_whole_group():
    (by_level,) = warnings_of(EVER == 0)
    assert (by_level.code, by_level.values["count"]) == ("blank_group", np.sum(EVER == 0))
    found = {each.code: each.values for each in warnings_of(YEAR < 2003, formula="year + dose")}
    assert found["blank_group"] == {"column": "dose", "count": np.sum(YEAR < 2003)}
    assert not warnings_of(EVER == 0, mechanisms=[bcr.Incomplete("dose", "1")])


def test_gaps_that_go_with_a_censored_cause():
    with_death = np.where(STATUS == "alive", 0.1, 0.6) > CHANCE
    assert [each.code for each in warnings_of(with_death, "one")] == ["gaps_with_censoring"]
    assert not warnings_of(with_death, "both")


@pytest.mark.parametrize(
    ("chance", "formula"),
    [(0.3, "dose"), (0.6 - (YEAR - 2000) / 24, "dose"), (0.1 + (YEAR - 2000) / 24, "dose + year")],
    ids=["at random", "in older records", "in later records, with the year"],
)
def test_ordinary_gaps_draw_no_warning(chance, formula):
    assert not warnings_of(chance > CHANCE, "one", formula)
