"""From a cohort to its labelled draws, with no checks."""

from __future__ import annotations

import xarray as xr
from threadpoolctl import threadpool_limits

from bayescr.posterior import inference, rescaling, trace
from bayescr.posterior.density import Density
from bayescr.spec.sampling import Sampling


def one_thread() -> threadpool_limits:
    """With one BLAS thread the chains do not compete, and a seed repeats in any worker."""
    return threadpool_limits(1, "blas")


def draw_tree(density: Density, sampling: Sampling) -> xr.DataTree:
    draws = inference.draw(density, sampling)
    tree = trace.to_tree(density, draws.theta, draws.stats, draws.facts)
    if density.cohort.spec.is_complex:
        rescaling.rescale(density, draws, tree)
    return tree
