"""PyMC's own sampler, on the public model and through public interfaces alone."""

from __future__ import annotations

import pymc as pm

from bayescr.posterior.density import Density
from bayescr.posterior.pymc import pymc_draws
from bayescr.posterior.pymc.pymc_model import pymc_model
from bayescr.spec.sampling import Sampling
from bayescr.support.arrays import Array

_TARGET_ACCEPT = 0.9


def draw(density: Density, sampling: Sampling) -> tuple[Array, dict[str, Array]]:
    """Return theta (chain, draw, element), and the sampler's statistics (chain, draw)."""
    idata = pm.sample(
        sampling.draws,
        tune=sampling.tune,
        chains=sampling.chains,
        random_seed=sampling.seed,
        target_accept=sampling.target_accept or _TARGET_ACCEPT,
        progressbar=sampling.progress,
        compute_convergence_checks=False,  # every fit gets ours
        model=pymc_model(density),
    )
    return pymc_draws.read(density, idata)
