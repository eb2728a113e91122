"""A quick fit of a changed model, which is how a check asks "what if?"."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.cohort.building import build_cohort
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.structure import Structure
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.posterior.density import Density
from bayescr.posterior.draws.flat_draws import FlatDraws
from bayescr.samplers.sampler import Sampler, labelled
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array
from bayescr.support.settings import one_thread
from bayescr.warning import recording


class Refit(NamedTuple):
    """A changed model's coefficient draws, with the diagnostics of their importance weights."""

    cohort: Cohort
    beta: Array  # (draws, C)
    k_hat: float
    ess: float


def refit(posterior: Posterior, changed: Specification | Cohort, *, cut: bool | None) -> Refit:
    """Fit a changed model silently by Laplace's method, to the same rows unless given a cohort."""
    seed = posterior.sampling.seed
    sampling = Sampling(seed, draws=500, chains=2, method="laplace", cut=cut, progress=False)
    with recording(mute=True), one_thread():
        cohort = changed
        if not isinstance(cohort, Cohort):
            cohort = build_cohort(cohort, posterior.cohort.table)
        density = Density(cohort)
        one_peak = cut == posterior.cut and "modes" not in posterior.tree["sample_stats"].attrs
        near = _warm_start(posterior, density) if one_peak and cohort is not changed else None
        sampler = Sampler(density, cut=cut, near=near)
        tree = labelled(density, sampler.draw(sampling))
    facts = tree["sample_stats"].attrs
    beta = FlatDraws.of(tree["posterior"].to_dataset()).beta
    return Refit(cohort, beta, facts["k_hat"], facts["ess"])


def _warm_start(posterior: Posterior, density: Density) -> Array:
    """Return the changed model's parameters that come nearest to the posterior's mean hazards."""
    before, after, mean = posterior.structure, density.cohort.structure, posterior.points.mean()
    theta, (coefficients, baseline, _) = density.parameters.start()[0], density.hazards
    theta[density.mechanisms] = mean.mechanisms_named(density.mechanism_names)[0]

    def sources(structure: Structure) -> list[tuple[str, str]]:
        columns = structure.design.columns
        return [(each.outcome, columns[each.column].source) for each in structure.coefficients]

    by_source = dict(zip(sources(before), mean.beta[0], strict=True))
    beta = np.array([by_source.get(source, 0.0) for source in sources(after)])
    unrotated = np.linalg.solve(coefficients.back, beta)
    theta[coefficients.scaled] = unrotated / np.exp(theta[coefficients.log_spread])

    interval = np.searchsorted(before.edges[1:-1], after.edges[1:])
    by_cell = mean.log_baseline[0][:, :, interval].reshape(after.states.size, -1).T - baseline.crude
    if (background := density.cohort.background) is not None:  # its multiplier is set already
        by_cell[:, background.state] = 0.0
    # The damping is the weights' prior, against an error of 0.1 in each cell.
    return theta + scipy.sparse.linalg.lsqr(baseline.slopes(theta.size), by_cell.ravel(), 0.1)[0]


def steady_terms(structure: Structure) -> list[str]:
    """Return the terms that have one effect over all of follow-up."""
    columns = structure.design.columns
    return list(dict.fromkeys(column.term for column in columns if column.name == column.source))


def split_in_time(
    spec: Specification, terms: Sequence[str], knots: Sequence[float]
) -> Specification:
    """Return a specification in which each of `terms` has an effect for each period.

    Priors stated by term are dropped, because they name the unsplit terms.
    """
    varying = {**(spec.time_varying or {}), **dict.fromkeys(terms, knots)}
    return replace(spec, priors=replace(spec.priors, terms={}), time_varying=varying)
