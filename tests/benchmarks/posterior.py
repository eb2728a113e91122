"""The posterior's speed and memory."""

from ctypes import POINTER, c_double
from functools import partial

import numpy as np

import bayescr as bcr
from bayescr.posterior.density import Density
from bayescr.posterior.draws.whitening import Whitening
from bayescr.posterior.pymc.graph import Inputs
from bayescr.samplers import compiling
from tests.benchmarks import cohorts, rivals
from tests.benchmarks.measuring import faster, peak_gigabytes, seconds, under, within


def effective_draws(model):
    """Per second of a fit by NUTS, with its tables, its search for the mode and its warm-up."""
    fit = partial(model.fit, seed=1, method="nuts", progress=False)
    return fit().summary().ess.min() / seconds(fit, 2)


def gradient_of(model):
    """One step's work for NUTS."""
    log_posterior = Density(model._cohort).log_posterior(exact=False)
    in_frame = compiling.targets(
        Inputs(log_posterior.prior, log_posterior.hazards, log_posterior.tables), False
    )
    target = in_frame(Whitening(log_posterior.prior_centre, np.diag(log_posterior.prior_sd)))
    z, gradient, value = np.full((3, log_posterior.prior_sd.size), 0.01)
    doubles = [array.ctypes.data_as(POINTER(c_double)) for array in (z, gradient, value)]

    def step():
        assert target.function.ctypes(z.size, *doubles, target.places.ctypes.data) == 0

    return step


def textbook():
    model = cohorts.registry(25_000)
    speed, (drawing, ess) = effective_draws(model), rivals.pymc(model)
    work = "Effective draws by NUTS, 25,000 subjects"
    yield faster(work, speed, "textbook PyMC", ess / drawing, 300, "/s")


def jags():
    model = cohorts.registry(5_000)
    yield faster(
        "Effective draws by NUTS, 5,000 subjects",
        effective_draws(model),
        "JAGS, one chain on each core",
        2 * rivals.jags(model),
        1000,
        "/s",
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


def memory():
    subtypes = (
        "import bayescr as bcr; model = bcr.simulate.chatterjee_application({}, "
        "seed=1).model(); model.estimate(); model.fit(seed=1)"
    )
    usual, large = (peak_gigabytes(subtypes.format(n)) for n in (44_172, 441_720))
    yield under("Estimate and posterior, 44,172 subjects, 72 subtypes", usual, 1)
    yield within("The same at ten times the size", large, "itself", usual, 10, "GB")
