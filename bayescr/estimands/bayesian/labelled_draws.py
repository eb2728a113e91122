"""The draws behind a posterior's curve, as a labelled array."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.estimands import standardised_risks
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.bayesian.posterior_curves import row_draws
from bayescr.support.printing import note_of
from bayescr.support.settings import one_thread


def of_curve(posterior: Posterior, question: standardised_risks.Question) -> xr.DataArray:
    """Return a curve's draws by sample, outcome and time, and by group and row if need be."""
    planned = standardised_risks.plan(posterior, question)
    request, newdata = planned.request, planned.newdata
    with one_thread():
        if newdata is None:
            values, kept = posterior.curve_draws(request, planned.populations)
        else:
            parts = [row_draws(request, rows, posterior.points) for rows in planned.populations]
            values, kept = np.stack([part.values for part in parts], axis=1), parts[0].kept
    labels = {
        "group": planned.group_names,
        "row": [0] if newdata is None else newdata.index.to_flat_index().to_numpy(),
        "outcome": planned.outcomes,
        "time": planned.span.times,
    }
    chain, draw = np.divmod(kept, posterior.sampling.draws)
    drawn = posterior.tree["posterior"]
    coordinates = {
        "sample": kept,
        "chain": ("sample", drawn["chain"].values[chain]),
        "draw": ("sample", drawn["draw"].values[draw]),
    }
    array = xr.DataArray(
        values.reshape(kept.size, *map(len, labels.values())),
        coordinates | labels,
        dims=["sample", *labels],
        name=request.kind,
        attrs={"start": request.start, "note": note_of(planned.label(pd.DataFrame()))},
    )
    unused = {"group": question.at is None, "row": len(labels["row"]) == 1}
    return array.squeeze([name for name, drop in unused.items() if drop], drop=True)
