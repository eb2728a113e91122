"""A quick fit of a changed model, which is how a check asks "what if?"."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from bayescr.arrays import Array
from bayescr.cohort.building import build_cohort
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.structure import Structure
from bayescr.errors import recording
from bayescr.estimands.posterior import Posterior
from bayescr.posterior.points import Points
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Specification


class Refit(NamedTuple):
    cohort: Cohort
    beta: Array  # (draws, C)
    k_hat: float
    ess: float


def refit(posterior: Posterior, spec: Specification, *, cut: bool) -> Refit:
    """By Laplace's method, on the same rows. It gives no warnings."""
    from bayescr.posterior import drawing
    from bayescr.posterior.density import Density

    seed = posterior.sampling.seed
    sampling = Sampling(seed, draws=500, chains=2, method="laplace", cut=cut, progress=False)
    with recording(mute=True), drawing.one_thread():
        cohort = build_cohort(spec, posterior.cohort.table)
        tree = drawing.draw_tree(Density(cohort), sampling)
    facts = tree["sample_stats"].attrs
    return Refit(
        cohort, Points.of(tree["posterior"].to_dataset()).beta, facts["k_hat"], facts["ess"]
    )


def steady_terms(structure: Structure) -> list[str]:
    """Those that have one effect over all of follow-up."""
    columns = structure.design.columns
    return list(dict.fromkeys(column.term for column in columns if column.name == column.source))


def split_in_time(
    spec: Specification, terms: Sequence[str], knots: Sequence[float]
) -> Specification:
    """Each of `terms` gets an effect for each period. Stated priors name the whole terms, so go."""
    varying = {**(spec.time_varying or {}), **dict.fromkeys(terms, knots)}
    return replace(spec, priors=replace(spec.priors, terms={}), time_varying=varying)
