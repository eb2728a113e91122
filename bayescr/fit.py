"""`Fit`: a posterior with everything that can be asked of it."""

from __future__ import annotations

from bayescr.results.draws import Posterior


class Fit(Posterior):
    """What `Model.fit` returns.

    Attributes:
        idata: The draws as an `xarray.DataTree`, for ArviZ.
        seed: The seed that repeats this fit.
        warnings: The warnings that the data and the fit gave.
    """
