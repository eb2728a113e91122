"""The realistic registry: what a whole analysis costs beside one estimate."""

import tempfile
from functools import partial

import numpy as np

import bayescr as bcr
from tests.benchmarks import cohorts
from tests.benchmarks.measuring import in_turn, peak_gigabytes, python, seconds, under, within

RATES = [step / 100 for step in range(10)]
PROCESS = "from tests.benchmarks import cohorts; cohorts.{}.fit(seed=1, progress=False).summary()"


def _fit(model, **options):
    result = model.fit(seed=1, progress=False, **options)
    assert result.method == "metropolis" and result.diagnostics().ok.all()  # so ESS is over 400
    return result


def registry():
    model = cohorts.realistic(100_000)
    fits = iter([_fit(model) for _ in range(3)])  # a fit keeps some of a report's work

    def report():
        with tempfile.TemporaryDirectory() as folder:
            next(fits).report(f"{folder}/report.html")

    def sweep():
        bcr.sensitivity(model, RATES, seed=1, progress=False).tipping_point()

    kl, fit, joint, page, swept = in_turn(
        partial(model.estimate, "kl"),
        partial(_fit, model),
        partial(_fit, model, cut=False),
        report,
        sweep,
    )
    ess = _fit(model).summary().ess.min()
    yield within(f"Default fit, least ESS {ess:,.0f}", fit, '"kl"', kl, 6)
    yield within("Joint posterior", joint, "default fit", fit, 2)
    yield within("Report, with the joint beside the cut", page, "default fit", fit, 2)
    yield within(
        "10 scenarios, their estimates and all 42 tipping points", swept, "default fit", fit, 5
    )


def evidence():
    """A model keeps what its evidence says of the rates, so each round has a fresh one."""
    makers = cohorts.realistic, cohorts.reviewed, cohorts.with_life_table
    fresh = [iter([make(100_000) for _ in range(3)]) for make in makers]
    stated, reviewed, expected = in_turn(*(lambda own=own: _fit(next(own)) for own in fresh))
    yield within("Default fit with a review of 600 deaths", reviewed, "a stated rate", stated, 2)
    yield within("Default fit with a life table", expected, "a stated rate", stated, 2)


def gaps():
    models = cohorts.realistic(10**5), cohorts.with_gaps(10**5)
    complete, summed = in_turn(*(partial(_fit, model) for model in models), rounds=2)
    yield within(
        "Default fit, 15% gaps in each of stage, grade and PSA", summed, "none", complete, 10
    )
    peak = peak_gigabytes(PROCESS.format("with_gaps(10**5)"))
    yield under("The same, whole process with its table", peak, 4)


def million_with_gaps():
    models = (cohorts.with_gaps(n) for n in (10**5, 10**6))
    small, large = in_turn(*(partial(_fit, model) for model in models), rounds=1)
    yield within("Default fit with gaps, 1,000,000 rows", large, "100,000 rows", small, 12)


def million():
    small, large = in_turn(*(partial(_fit, cohorts.realistic(n)) for n in (10**5, 10**6)), rounds=2)
    yield within("Default fit, 1,000,000 rows", large, "100,000 rows", small, 12)
    peak = peak_gigabytes(PROCESS.format("realistic(10**6)"))
    yield under("The same, whole process with its table", peak, 4)


def newdata():
    model = cohorts.realistic(100_000)
    rows = bcr.simulate.realistic_registry(seed=1).data.head(3000)
    for side, make in {"Posterior": partial(_fit, model), "Estimator": model.estimate}.items():
        for when, times in {"two times": [60, 120], "51 times": None}.items():
            fresh = iter([make() for _ in range(2)])  # a fit keeps its latest average
            many, average = in_turn(
                partial(make().cumulative_incidence, times, rows),
                lambda fresh=fresh, times=times: next(fresh).cumulative_incidence(times),
                rounds=2,
            )
            yield within(
                f"{side}, 3,000 rows of `newdata`, {when}", many, "cohort average", average, 5
            )


def _first_and_second_run(model):
    with tempfile.TemporaryDirectory() as cache:
        empty = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache}
        run = partial(python, PROCESS.format(model), **empty)
        return seconds(run, 1), seconds(run, 1)


def first_run():
    models = {
        "realistic registry": "realistic(100_000)",
        "demo's 25,000 subjects": "registry(25_000)",
        "4,000 subjects": "registry(4000)",
    }
    for name, model in models.items():
        first, second = np.min([_first_and_second_run(model) for _ in range(3)], axis=0)
        yield within(f"Process on an empty cache, {name}", first, "its second run", second, 1.3)
    small = cohorts.registry(4000)
    by_nuts = partial(small.fit, seed=1, method="nuts", progress=False)
    by_nuts()  # which compiles it
    default, nuts = in_turn(partial(_fit, small), by_nuts)
    yield within("Default fit, 4,000 subjects", default, "NUTS, once compiled", nuts, 0.33)
