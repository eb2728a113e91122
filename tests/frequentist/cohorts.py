"""A small simulated cohort, and brute-force tools that share no code with the package."""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize

import frequentist as fq

RATE = 0.15
ERRORS = [fq.ErrorRate.constant(true=1, recorded=0, rate=RATE)]
RECORDED_GIVEN_TRUE = np.array([[1, RATE], [0, 1 - RATE]])
ACCURACY = np.array([[0.9, 0.2], [0.1, 0.8]])  # Pr(recorded | true) of a binary covariate


def cohort(seed=0, n=200):
    """Two causes and tied times. The second covariate is binary, and some causes are unknown."""
    rng = np.random.default_rng(seed)
    level = rng.binomial(1, 0.5, n)
    x = np.column_stack([rng.normal(size=n), level])
    latent = rng.exponential(np.exp(-x @ [[0.5, -0.3], [0.8, 0.4]]))
    end = np.minimum(latent.min(axis=1), rng.uniform(0.1, 1, n))
    time, event = np.ceil(20 * end) / 20, latent.min(axis=1) == end
    cause = latent.argmin(axis=1)
    seen = rng.uniform(size=n) < 0.7
    return SimpleNamespace(
        sets=fq.RiskSets(time, event),
        time=time,
        event=event,
        x=x,
        level=level,
        cause=cause[event],
        known=np.eye(2, dtype=bool)[cause[event]],
        seen=seen[event],
        possible=(np.eye(2, dtype=bool)[cause] | ~seen[:, None])[event],
        at_risk=time >= time[event, None],  # (cases, subjects)
    )


def by_class(x):
    """(n, 2, 2): the covariates under each true value of the binary one."""
    return np.stack([np.column_stack([x[:, 0], np.full(len(x), true)]) for true in (0, 1)], axis=1)


def classes(level, table=ACCURACY):
    """The binary covariate is misclassified at known rates, and its prevalence is estimated."""
    errors = fq.error_table(level, np.arange(2), table, np.zeros((2, 2)), predictive=False)
    prevalence = fq.categorical(lambda i, _: np.ones((i.size, 1)), lambda _, true: true, 2, 1)
    return fq.Classes(np.ones((level.size, 2), dtype=bool), [errors, prevalence])


def assert_maximises(result, log_likelihood, size):
    """The coefficients are those that a general optimiser finds among `size` unknowns."""
    found = minimize(lambda theta: -log_likelihood(theta), np.zeros(size), jac="3-point", tol=1e-7)
    np.testing.assert_allclose(result.coefficients, found.x[: result.size], atol=1e-5)
    return -found.fun
