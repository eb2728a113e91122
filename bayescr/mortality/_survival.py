"""Net survival by year since diagnosis, fitted to one period's cases."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescr.arrays import Array
from bayescr.cohort.coefficients import loadings
from bayescr.errors import DataError
from bayescr.model import Model

# A baseline is trusted while so many are followed; later, its last years' mean goes on.
_AT_RISK, _TAIL = 30, 5


class Survival:
    """`curves(draw)` is (profiles, years + 1), at diagnosis and each later New Year.

    An estimate has one draw.

    Diagnoses fall in the middle of their year on average, so the first step is half a year long.

    Attributes:
        horizon: How many of those steps the data inform.
        rates: (draws,) of each parameter of the misattribution, by name; empty for an estimate.
    """

    def __init__(
        self,
        model: Model,
        cause: int,
        profiles: pd.DataFrame,
        years: int,
        year: float,
        seed: int | None,
        draws: int | None,
    ) -> None:
        cohort, structure = model._cohort, model._cohort.structure
        followed = np.sort(cohort.follow_up.time)[::-1]
        self.horizon = int(np.clip(followed[min(_AT_RISK, followed.size // 4)] // year, 1, years))
        ends = year * (np.arange(self.horizon) + 0.5)
        x = structure.design.matrix(profiles, 1.0)
        checked = np.r_[year / 4, ends]
        at_risk = np.sort(cohort.follow_up.entry).searchsorted(checked) - followed[
            ::-1
        ].searchsorted(checked)
        if np.any(unseen := at_risk < min(_AT_RISK, followed.size // 4) / 2):
            raise DataError(
                f"Almost nobody is under observation at time {checked[unseen][0]:g} after "
                "diagnosis, so survival through it is unknown."
            )
        self.rates: dict[str, Array] = {}
        if draws is None:
            estimate = model.estimate("kl", monotone="pav")
            beta, hazards = estimate._result.coefficients[None], estimate._hazards
            steps = hazards.over(ends)[None, :, cause]
            x = x - hazards.centre
        else:
            # One seed gives every period the same rate in the same draw. The chains are then taken
            # in an order of the period's own, so that nothing else is shared.
            fit = model.fit(seed=seed, draws=draws, cut=True, progress=False, method="laplace")
            chain = np.random.default_rng([followed.size, fit.seed or 0]).integers(4, size=draws)
            picked = fit._posterior.isel(chain=0).copy(deep=True)
            for name, values in fit._posterior.data_vars.items():
                picked[name][:] = values.values[chain, np.arange(draws)]
            beta = picked["beta"].values if "beta" in picked else np.zeros((draws, 0))
            edges = np.array(structure.edges)
            spans = np.clip(ends[:, None], edges[:-1], edges[1:]) - edges[:-1]
            steps = np.diff(np.exp(picked["log_baseline"].values[:, cause, 0]) @ spans.T, prepend=0)
            self.rates = {
                str(name): picked["rate"].sel(rate_name=name).values
                for name in picked.coords.get("rate_name", pd.Series()).values
            }
        column, loading = loadings(structure.coefficients, structure.states.size)
        self._risk = np.exp((beta * loading[:, cause]) @ x[:, column].T)
        later = np.repeat(
            steps[:, -_TAIL:].sum(axis=1, keepdims=True) / min(_TAIL, self.horizon - 0.5),
            years - self.horizon,
            axis=1,
        )
        self._baseline = np.pad(np.hstack([steps, later]).cumsum(axis=1), ((0, 0), (1, 0)))

    def curves(self, draw: int) -> Array:
        return np.exp(-np.outer(self._risk[draw], self._baseline[draw]))
