"""A posterior that can be questioned: where its uncertainty comes from, and whether the model
fits.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from bayescr import limits
from bayescr.cohort.cohort import build_cohort
from bayescr.cohort.intervals import quantile_cuts
from bayescr.errors import SpecError, listing, recording
from bayescr.results import curves, description, diagnostics, horizon, influence, tables
from bayescr.results.draws import Posterior
from bayescr.results.fitting import sample
from bayescr.results.for_arviz import for_arviz
from bayescr.spec import fields
from bayescr.spec.sampling import Sampling


class CheckedPosterior(Posterior):
    def variance_shares(
        self,
        times: ArrayLike | None = None,
        newdata: object = None,
        *,
        larger: Sequence[float] = (2, 4, 10),
        start: float | None = None,
    ) -> pd.DataFrame:
        """How much of each estimand's posterior variance is due to the bias parameters.

        Args:
            times: Adds the cumulative incidence at these times to the log hazard ratios.
            newdata: One row of covariates for those curves. By default they are averaged over the
                cohort.
            larger: Sizes of a validation study with the same result, as multiples of what the
                priors are worth.
            start: Of those curves, as for `cumulative_incidence`.

        Returns:
            `bias_share`, then the interval's width as a share of today's: `width_x2` with a study
            twice as large, and so on, and `width_known` if the bias parameters were known exactly.
        """
        constants = self._tree["constant_data"]
        uncertain = (
            constants["rate_is_bias"].values
            if "rate_is_bias" in constants
            else np.zeros(0, dtype=bool)
        )
        if not uncertain.any():
            raise SpecError(
                "No bias parameter is uncertain in this model. Give a rate a prior in place of a "
                "number."
            )
        sizes = [
            fields.number("A study's relative size", size, above=1)
            for size in fields.several(larger)
        ]
        rates = self._draws("rate")[:, uncertain]
        spread = constants["rate_prior_sd"].values[uncertain]
        parts = [
            pd.DataFrame(
                self._structure.labels | influence.variance_shares(self._beta, rates, spread, sizes)
            )
        ]
        if times is not None:
            span, _, who = self._plan(times, newdata, start)
            if len(who) > 1:
                raise SpecError("variance_shares takes one row of newdata at a time.")
            states = self._structure.states
            request = curves.Request.of(self._structure, span, np.eye(states.size), True, 0.95)
            values, kept = self._curve_draws(request, who[0])
            terms = [f"cumulative incidence at {time:g}" for time in span.times]
            labels = {
                "outcome": np.repeat(states.names, span.times.size),
                "term": np.tile(terms, states.size),
            }
            parts.append(
                pd.DataFrame(labels | influence.variance_shares(values, rates[kept], spread, sizes))
            )
        return pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)

    def prior_sensitivity(self) -> pd.DataFrame:
        """ArviZ's power-scaling sensitivity of each coefficient (Kallioinen et al. 2024).

        Above 0.05 is notable.
        """
        if not self._structure.coefficients:
            raise SpecError("The model has no coefficients whose sensitivity could be measured.")
        return pd.DataFrame(self._structure.labels).join(influence.power_scaling(self._tree))

    def predictive_check(
        self, times: ArrayLike | None = None, *, level: float = 0.95, start: float | None = None
    ) -> pd.DataFrame:
        """The posterior predictive cumulative incidence of the *recorded* causes, with
        Aalen-Johansen's as `observed`.

        Events of unknown cause enter `observed` with their probabilities under the model.
        """
        from bayescr.results.predictive import predictive_curves

        return predictive_curves(
            self._density,
            self._posterior,
            horizon.of_model(self._structure, times, start),
            level,
            np.random.default_rng(self.seed),
            prior=False,
        )

    def proportional_hazards(self, *, level: float = 0.95) -> pd.DataFrame:
        """Whether each hazard ratio changes with time.

        The model is fitted again, by Laplace's method, with separate effects before and after the
        median event time. `estimate` is the late log hazard ratio minus the early one, and `p` its
        normal tail probability.
        """
        cohort = self._patients()
        stated = dict(self._spec.time_varying or {})
        terms = dict.fromkeys(
            one.term for one in self._structure.design.columns if one.name == one.source
        )
        cuts = quantile_cuts(cohort.follow_up, 2)
        if not terms or not cuts:
            raise SpecError(
                "There is nothing to check: no term has one effect over two or more event times."
            )
        knot = cuts[0]
        priors = replace(self._spec.priors, terms={})
        spec = replace(
            self._spec, priors=priors, time_varying=stated | dict.fromkeys(terms, (knot,))
        )
        sampling = Sampling(self.seed, 500, 2, "laplace", self._sampling.cut, False)
        with recording(mute=True):
            split = build_cohort(spec, cohort.table)
            tree = sample(split, sampling).idata
        beta = tree["posterior"]["beta"].values.reshape(1000, -1)
        coefficients = split.structure.coefficients
        columns = [split.structure.design.columns[one.column] for one in coefficients]
        # The late one is next.
        early = np.flatnonzero([one.term in terms and one.after is None for one in columns])
        table = pd.DataFrame(
            {
                "outcome": [coefficients[at].outcome for at in early],
                "term": [columns[at].source for at in early],
            }
            | {
                "hr_early": np.exp(beta[:, early].mean(axis=0)),
                "hr_late": np.exp(beta[:, early + 1].mean(axis=0)),
            }
            | tables.from_draws(beta[:, early + 1] - beta[:, early], level)
        )
        table["p"] = 2 * scipy.special.ndtr(-np.abs(table["estimate"] / table["se"]))
        when = f"{knot:.4g}{description.unit(self._structure)}"
        failing = (table["p"] < 0.05 / len(table)).to_numpy()
        note = (
            f"No hazard ratio differs clearly before and after time {when} (5% level, Bonferroni)."
        )
        if failing.any():
            cure = {columns[at].term: [float(f"{knot:.4g}")] for at in early[failing]}
            names = listing((table["outcome"] + ": " + table["term"])[failing])
            note = (
                f"The hazard ratio of {names} differs before and after time {when}. Pass "
                f"time_varying={cure} to Model."
            )
        if tree["sample_stats"].attrs["k_hat"] > diagnostics.K_HAT:
            note += " The check is rough, because the normal approximation is poor here."
        return tables.with_note(table, note)

    def log_likelihood(self, draws: int = 1000) -> xr.DataTree:
        """`idata` thinned to about `draws` draws, with each subject's log-likelihood, as
        `arviz.loo` takes it.
        """
        from bayescr.posterior import subjects

        cohort = self._patients()
        each = -(-fields.count("draws", draws, least=1) // self._sampling.chains)
        rows = cohort.follow_up
        if self._spec.is_complex:
            raise SpecError(
                "Leaving out one subject at a time does not hold with sampling weights or clusters."
            )
        if np.any(rows.weight != rows.repeats):
            raise SpecError(
                "Leaving out one subject needs to know how many there are. Give weighting='counts'."
            )
        kept = np.sort(np.random.default_rng(0).permutation(self._sampling.draws)[:each])
        if (
            cells := kept.size * self._sampling.chains * self._structure.facts["subjects"]
        ) > limits.POINTWISE_VALUES:
            raise SpecError(
                f"That is {cells:,} values, more than the limit of {limits.POINTWISE_VALUES:,}. "
                "Ask for fewer draws."
            )
        posterior = self._posterior.isel(draw=kept)
        repeats = rows.repeats[rows.first_rows].astype(int)
        by_subject = np.repeat(subjects.log_likelihoods(self._density, posterior), repeats, axis=2)
        values = {"subjects": (("chain", "draw", "subject"), by_subject)}
        labels = self._subjects().to_numpy()
        coords = {
            "chain": posterior["chain"],
            "draw": posterior["draw"],
            "subject": np.repeat(labels, repeats),
        }
        return for_arviz(
            xr.DataTree.from_dict(
                {"posterior": posterior, "log_likelihood": xr.Dataset(values, coords)}
            )
        )

    def loo(self, draws: int = 1000) -> Any:
        """ArviZ's leave-one-subject-out cross-validation, for comparing models of the same
        subjects.
        """
        from arviz_stats import loo

        return loo(self.log_likelihood(draws), reff=1.0, pointwise=True)
