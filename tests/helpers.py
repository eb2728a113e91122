"""Assertions that several test files share."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import bayescr as bcr

# Another process or processor may add in another order, which changes the last few of 16 digits.
ROUND_OFF = {"rtol": 1e-9, "atol": 1e-12}
# A correct estimate lies further than this many standard errors from the truth once in 2,000 times.
LIMIT = 3.5


def quick(examples):
    return settings(
        max_examples=examples,
        deadline=None,
        derandomize=True,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


@contextmanager
def warns(category, code, match=None, **values):
    """Expect a warning with this code and these values.

    `match` is for what only the message holds, such as a patient's rows.
    """
    with pytest.warns(category, match=match) as caught:
        yield caught
    found = [
        (each.message.code, each.message.values) for each in caught if each.category is category
    ]
    assert (code, values) in [(c, {key: given.get(key) for key in values}) for c, given in found], (
        found
    )


def errors_in_se(result, simulation):
    """How far each estimate is from the truth, in its own standard errors, by "outcome: term"."""
    table = simulation.truth.merge(result.summary(), how="left")
    return ((table.estimate - table["true"]) / table.se).set_axis(table.outcome + ": " + table.term)


def assert_recovers(result, simulation):
    errors = errors_in_se(result, simulation)
    assert np.all(errors.abs() < LIMIT), errors


def monte_carlo_error(summary):
    return summary.se / np.sqrt(summary.ess)


def quantile_error(summary):
    """Monte Carlo error of a normal posterior's 2.5% quantile: sqrt(p (1 - p) / ess) / density."""
    return 2.67 * monte_carlo_error(summary)


def over(rate):
    return [bcr.Misattribution("other", "prostate", rate)]


def prostate_first(table):
    return table.sort_values("outcome", ascending=False, kind="stable")


def fit(model, **options):
    return model.fit(**{"seed": 1, "progress": False, **options})


def assert_labelled(tree):
    for name in tree.children:
        group = tree[name].to_dataset()
        assert set(group.dims) <= set(group.coords), name
        assert all(group.indexes[dimension].is_unique for dimension in group.dims), name


def by_pytensor(log_posterior):
    """The log density and its gradient from the graph that NUTS and PyMC use, uncompiled."""
    import pytensor
    import pytensor.tensor as pt

    from bayescr.posterior.pymc import graph

    theta, inputs = (
        pt.dvector(),
        graph.Inputs(log_posterior.prior, log_posterior.hazards, log_posterior.tables),
    )
    value = graph.log_density(theta, graph.as_constants(inputs))
    mode = pytensor.compile.mode.Mode("py", "fast_compile")
    with pytensor.config.change_flags(cxx=""):
        return pytensor.function([theta], [value, pytensor.grad(value, theta)], mode=mode)
