"""Each subject's log-likelihood, for cross-validation."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from bayescr import advice, limits
from bayescr.errors import SpecError
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.posterior.draws.flat_draws import FlatDraws, some_draws
from bayescr.spec import fields


def log_likelihood(posterior: Posterior, draws: int) -> xr.DataTree:
    """Return about `draws` draws, with each subject's log-likelihood (chain, draw, subject)."""
    from bayescr.posterior.draws import by_subject

    cohort, sampling = posterior.cohort, posterior.sampling
    follow_up = cohort.follow_up
    each_chain = math.ceil(fields.count("draws", draws, least=1) / sampling.chains)
    if cohort.spec.is_complex:
        raise SpecError(
            "Leaving out one subject at a time does not hold with sampling weights or clusters."
        )
    if np.any(follow_up.weight != follow_up.repeats):
        raise SpecError(
            "Leaving out one subject needs to know how many there are. Give "
            f"{advice.option('weighting', 'counts')}."
        )
    kept = some_draws(sampling.draws, each_chain)
    cells = kept.size * sampling.chains * cohort.structure.facts["subjects"]
    if cells > limits.POINTWISE_VALUES:
        raise SpecError(
            f"That is {cells:,} values, more than the limit of {limits.POINTWISE_VALUES:,}. Ask "
            "for fewer draws."
        )
    thinned = posterior.tree["posterior"].to_dataset().isel(draw=kept)
    repeats = follow_up.repeats[follow_up.first_rows].astype(int)
    by_row = by_subject.log_likelihoods(posterior.density, FlatDraws.of(thinned))
    by_chain = np.repeat(by_row, repeats, axis=1).reshape(sampling.chains, kept.size, -1)
    labels = np.repeat(cohort.row_labels(follow_up.first_rows).to_numpy(), repeats)
    pointwise = xr.Dataset(
        {"subjects": (("chain", "draw", "subject"), by_chain)},
        coords={"chain": thinned["chain"], "draw": thinned["draw"], "subject": labels},
    )
    return xr.DataTree.from_dict({"posterior": thinned, "log_likelihood": pointwise})
