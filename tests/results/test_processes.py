"""Results in other processes and in threads."""

import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import pandas as pd
import pytest
import threadpoolctl

import bayescr as bcr
from bayescr.support import settings
from bayescr.warning import recording
from tests import designs
from tests.helpers import fit


def copied(result):
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize("name", designs.ANALYSES)
def test_an_estimate_is_pickled_with_its_curves(name):
    arguments, method, options = designs.ANALYSES[name]
    with recording(mute=True):
        estimate = bcr.Model(data=designs.cohort(1), **arguments).estimate(method, **options)
        fresh = copied(estimate)
        assert repr(fresh) == repr(estimate)
        if method not in designs.WITHOUT_CURVES:
            curve = estimate.cumulative_incidence([4])
            for again in (fresh, copied(estimate)):
                pd.testing.assert_frame_equal(again.cumulative_incidence([4]), curve)


def test_every_other_result_is_pickled_after_use():
    reviewed, registry = (
        bcr.simulate.reviewed_trial(900, seed=1),
        bcr.simulate.registry(900, seed=1),
    )
    era = bcr.simulate.screening_era(seed=1)
    with recording(mute=True):
        posterior = fit(reviewed.model(), method="laplace", draws=50)
        life = bcr.simulate.relative_survival(500, seed=1).model()
        study = bcr.sensitivity(registry.model(), [0, 0.05], seed=1, draws=100, progress=False)
        curves = [reviewed.model().nonparametric(), life.nonparametric("pohar_perme")]
        for result in (posterior, study, *curves):
            curve = result.cumulative_incidence([4])
            pd.testing.assert_frame_equal(copied(result).cumulative_incidence([4]), curve)
        for result in (
            life,
            posterior.table(),
            posterior.crosscheck(),
            era.registry().mortality([]),
        ):
            assert repr(copied(result)) == repr(result)


def test_a_pickled_error_keeps_its_message():
    with pytest.raises(bcr.DataError) as raised:
        bcr.Model("truth", designs.cohort(1), outcome=bcr.Outcome("time", "died"))
    assert str(copied(raised.value)) == str(raised.value)


@pytest.mark.parametrize(
    "change",
    [
        settings.one_thread,
        lambda: settings.plot_style({"font.size": 3}),
        lambda: settings.ignoring(Warning),
    ],
)
def test_overlapping_threads_leave_the_settings_as_they_were(change):
    def state():
        blas = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        return blas, mpl.rcParams["font.size"], list(warnings.filters)

    entered, overlapped, left = (threading.Event() for _ in range(3))

    def first():
        with change():
            entered.set()
            overlapped.wait(0.2)  # which a lock rightly prevents
        left.set()

    def second():
        entered.wait()
        with change():
            overlapped.set()
            left.wait()

    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = state()
        for task in [pool.submit(first), pool.submit(second)]:
            task.result()
        assert state() == before
