"""The posterior's speed and memory."""

import numpy as np

import bayescr as bcr
from bayescr.posterior.density import Density
from tests.benchmarks import cohorts, rivals
from tests.benchmarks.measuring import faster, peak_gigabytes, python, seconds, under, within

REGISTRY = (
    "import bayescr as bcr; from tests.benchmarks import cohorts; model = "
    "cohorts.registry(25_000)\n"
)
LINEAR = """import numpy as np, pymc as pm
x = np.random.default_rng(0).normal(size=100)
with pm.Model():
    mean = pm.Normal("a") + pm.Normal("b") * x
    pm.Normal("y", mean, pm.HalfNormal("s"), observed=x + np.cos(np.arange(100)))
    pm.sample(draws=10, tune=10, chains=1, nuts_sampler="nutpie", progressbar=False,
              compute_convergence_checks=False)
"""


def effective_draws(model):
    """Per second of a default fit, with its tables, its search for the mode and its warm-up."""
    fit = model.fit(seed=1, progress=False)
    elapsed = seconds(lambda: model.fit(seed=1, progress=False), 2)
    return fit.summary().ess.min() / elapsed, elapsed


def gradient_of(model):
    density = Density(model._cohort)
    (origin, sd), function = density.parameters.start(), density.log_density()
    arguments = np.full(sd.size, 0.01), origin, np.diag(sd)
    return lambda: function(*arguments)


def textbook():
    model = cohorts.registry(25_000)
    (speed, small), (_, large) = effective_draws(model), effective_draws(cohorts.registry(250_000))
    whole = seconds(
        lambda: python(
            REGISTRY
            + "assert model.fit(seed=1, draws=350, chains=2, tune=150).summary().ess.min() > 400"
        ),
        2,
    )
    setup, drawing, ess = rivals.pymc(model)
    name = "textbook PyMC"
    yield faster("Effective draws, 25,000 subjects", speed, name, ess / drawing, 300, "/s")
    yield faster(
        "Whole process to bulk ESS 400, 25,000 subjects",
        whole,
        f"{name}, projected from ESS {ess:.0f}",
        setup + drawing * 400 / ess,
        50,
    )
    yield within("Default fit, 250,000 subjects", large, "25,000 subjects", small, 1.5)


def jags():
    model = cohorts.registry(5_000)
    yield faster(
        "Effective draws, 5,000 subjects",
        effective_draws(model)[0],
        "JAGS, one chain on each core",
        2 * rivals.jags(model),
        1000,
        "/s",
    )


def first_draw():
    ours = REGISTRY + "model.fit(seed=1, draws=10, tune=10, chains=1)"
    yield within(
        "Process with ten draws, second run",
        seconds(lambda: python(ours)),
        "PyMC linear regression",
        seconds(lambda: python(LINEAR)),
        1.5,
    )


def gradient(n=300_000):
    data = cohorts.continuous(n)
    x = np.ascontiguousarray(data[cohorts.TERMS])
    beta = np.full((10, 2), 0.1)
    ours = seconds(gradient_of(cohorts.wide(data, bcr.Beta(8, 140))), 20)
    floor = seconds(lambda: x.T @ np.exp(x @ beta), 20)
    yield within(
        f"Gradient, {n:,} x 10, two causes",
        1e3 * ours,
        "two matrix products and one exp",
        1e3 * floor,
        2,
        "ms",
    )


def subtype_gradient():
    model = bcr.simulate.chatterjee_application(seed=1).model()
    ours = seconds(gradient_of(model), 20)
    dense = seconds(rivals.dense_gradient(model), 20)
    yield faster(
        "Gradient, 44,172 subjects, 72 subtypes",
        1e3 * ours,
        "dense subject x subtype sum",
        1e3 * dense,
        20,
        "ms",
    )


def sweep():
    one = seconds(lambda: python(REGISTRY + "model.fit(seed=1).summary()"), 2)
    many = seconds(
        lambda: python(
            REGISTRY + "bcr.sensitivity(model, [at / 200 for at in range(25)], seed=1).summary()"
        ),
        1,
    )
    yield within(
        "25 scenarios on one core, 25,000 subjects, whole process", many, "one default fit", one, 3
    )


def memory():
    subtypes = (
        "import bayescr as bcr; model = bcr.simulate.chatterjee_application({}, "
        "seed=1).model(); model.estimate(); model.fit(seed=1, method='laplace')"
    )
    usual, large = (peak_gigabytes(subtypes.format(n)) for n in (44_172, 441_720))
    yield under("Estimate and posterior, 44,172 subjects, 72 subtypes", usual, 1)
    yield within("The same at ten times the size", large, "itself", usual, 10, "GB")
    million = (
        "import bayescr as bcr; from tests.benchmarks import cohorts as c; "
        "c.wide(c.continuous(10**6), bcr.Beta(8, 140)).fit(seed=1, method='laplace', draws=250)"
    )
    yield under("Laplace fit, 1,000,000 x 10", peak_gigabytes(million), 4)
