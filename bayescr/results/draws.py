"""A posterior, labelled."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.arrays import Array
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.thin import ThinSpan
from bayescr.errors import DataError, SpecError
from bayescr.results import curves, description, diagnostics, profiles, tables
from bayescr.results.answers import Answers
from bayescr.results.crosscheck import Request, crosscheck, with_reason
from bayescr.results.explanation import explain
from bayescr.results.fitting import Record
from bayescr.results.for_arviz import for_arviz
from bayescr.results.posterior_curves import CurveDraws, curve_draws

if TYPE_CHECKING:
    from bayescr.posterior.density import Density


class Posterior(Answers):
    """The draws and their tables."""

    def __init__(self, record: Record, cohort: Cohort | None) -> None:
        self._record, self._cohort = record, cohort
        self._spec, self._structure, self._sampling, self._tree, self.warnings, _ = record
        self.seed = record.sampling.seed

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws as an `xarray.DataTree`, which the functions of ArviZ take in both its
        generations.
        """
        return for_arviz(self._tree)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Posterior mean, s.d. and central interval of each log hazard ratio; `hr` is the
        exponential of the mean.
        """
        found = diagnostics.mixing(
            self._tree, self._beta.reshape(self._sampling.chains, self._sampling.draws, -1)
        )
        return self._summary(level).assign(ess=found["ess_bulk"], r_hat=found["r_hat"])

    def rates(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each error rate and missingness shift, before and after the data.

        A `Logit` is on its own scale.
        """
        constants = self._tree["constant_data"]
        known = "rate_name" in constants.coords
        before = {
            name: constants[f"rate_{name}"].values if known else np.zeros(0)
            for name in ("name", "prior_mean", "prior_sd")
        }
        return pd.DataFrame(before | tables.from_draws(self._draws("rate"), level)).astype(
            {"name": str}
        )

    def diagnostics(self) -> pd.DataFrame:
        """Each check of the sampler, with its worst `value`, its `limit`, and whether it is
        `ok`.
        """
        table = diagnostics.checks(self._tree)
        return tables.with_note(
            table, " ".join(diagnostics.problems(table)) or "The sampler passed every check."
        )

    def crosscheck(self, method: str | None = None, **options: Any) -> pd.DataFrame:
        """The posterior beside an estimator, by default the one that matches the model.

        `z` is their difference in the estimator's standard errors. The table prints with a sentence
        that says what was compared and whether they agree; `attrs["note"]` holds it. If they
        disagree, the likely reasons are tried, by fitting again with Laplace's method, and the
        sentence names the one that explains the gap.
        """
        request = Request(method, options, self._is_cut)
        table = crosscheck(self._patients(), self._summary(0.95), request)
        if table["agrees"].all():
            return table
        return with_reason(
            table, explain(self._patients(), self._summary(0.95), table, request, self.seed)
        )

    def class_probabilities(self) -> pd.DataFrame:
        """For each subject, the probability of each true class of the misclassified covariates,
        given all the data.
        """
        from bayescr.posterior import subjects

        cohort = self._patients()
        if cohort.classes is None:
            raise SpecError("Class probabilities need a Misclassified covariate.")
        values = subjects.mean(
            subjects.classes_in_draw(self._density, self._posterior, given_outcome=True),
            self._posterior,
        )
        return pd.DataFrame(values, self._subjects(), cohort.classes.names)

    def _parts(self) -> list[str | pd.DataFrame]:
        return [
            self._title(),
            self.summary(),
            description.references(self._structure),
            description.rescaled(self._spec, self._structure),
            self.rates(),
            *tables.cautions(self.warnings),
        ]

    def _beside_estimator(self) -> pd.DataFrame:
        """The default cross-check, without the search for a reason."""
        return crosscheck(self._patients(), self._summary(0.95), Request(None, {}, self._is_cut))

    @property
    def _is_cut(self) -> bool:
        return "cut_group" in self._tree["sample_stats"]

    def _title(self) -> str:
        how = self._sampling
        way = "NUTS" if how.method == "nuts" else "Laplace approximation with importance resampling"
        return (
            f"{'Cut' if how.cut else 'Joint'} posterior by {way}: {how.chains * how.draws} draws, "
            f"seed {how.seed}"
        )

    def _draws(self, name: str) -> Array:
        """(draws, ...) with the chains end to end."""
        total = self._sampling.chains * self._sampling.draws
        values = (
            self._posterior[name].values if name in self._posterior else np.zeros((1, total, 0))
        )
        return values.reshape(total, *values.shape[2:])

    @property
    def _posterior(self) -> xr.Dataset:
        return self._tree["posterior"].to_dataset()

    @property
    def _time_label(self) -> str:
        name = self._spec.outcome._unit or self._spec.outcome.time
        return "Time" if name.casefold() == "time" else f"Time ({name})"

    @property
    def _beta(self) -> Array:
        return self._draws("beta")

    @cached_property
    def _density(self) -> Density:
        from bayescr.posterior.density import Density

        return Density(self._patients())

    def _patients(self) -> Cohort:
        if self._cohort is None:
            raise DataError(
                "This needs the patients' rows, but the fit was saved with data=False. For "
                "curves, give newdata."
            )
        return self._cohort

    def _subjects(self) -> pd.Index:
        """The label of each subject's first row."""
        cohort = self._patients()
        return cohort.table.index[cohort.follow_up.row[cohort.follow_up.first_rows]]

    def _combine(self, rows: Array, level: float) -> dict[str, Array]:
        return tables.from_draws(self._beta @ rows.T, level)

    def _evidence(self, rows: Array) -> dict[str, float]:
        draws = self._beta @ rows.T
        mean = draws.mean(axis=0)
        precision = np.linalg.pinv(np.atleast_2d(np.cov(draws.T)))
        distance = ((draws - mean) @ precision * (draws - mean)).sum(axis=1)
        positive = float(np.mean(draws > 0)) if len(rows) == 1 else np.nan
        return {
            "prob_positive": positive,
            "tail_probability": float(np.mean(distance > mean @ precision @ mean)),
        }

    def _curve(self, request: curves.Request, who: profiles.Profiles) -> dict[str, Array]:
        return tables.from_draws(self._curve_draws(request, who).values, request.level)

    def _curve_draws(self, request: curves.Request, who: profiles.Profiles) -> CurveDraws:
        error = self._sampling_error if self._spec.is_complex and who.subjects is not None else None
        return curve_draws(request, who, self._beta, self._draws("log_baseline"), error)

    @cached_property
    def _sampling_error(self) -> Callable[[Array], Array]:
        from bayescr.posterior import rescaling

        return rescaling.SamplingError(self._density, self._tree[rescaling.GROUP].to_dataset())

    def _central(self) -> profiles.Central:
        edges = self._structure.edges
        hazard = np.exp(self._draws("log_baseline").mean(axis=0))

        def cumulative(times: Array, stratum: int) -> Array:
            return np.clip(times[:, None] - edges[:-1], 0, np.diff(edges)) @ hazard[:, stratum].T

        return profiles.Central(self._structure.by_state(self._beta.mean(axis=0)), 0.0, cumulative)

    def _thin_spans(self) -> list[ThinSpan]:
        if self._cohort is not None:
            return self._cohort.thin_spans
        return [ThinSpan(*span) for span in self._structure.facts.get("thin_spans", [])]

    def _case_mix(self) -> Array | None:
        constants = self._tree["constant_data"]
        return constants["case_mix"].values if "case_mix" in constants else None

    def _state_probabilities(self) -> Array:
        from bayescr.posterior import subjects

        return subjects.state_probabilities(self._density, self._posterior)

    def _class_weights(self) -> profiles.ClassWeights | None:
        if self._patients().classes is None:
            return None
        from bayescr.posterior import subjects

        in_draw = subjects.classes_in_draw(self._density, self._posterior, given_outcome=False)
        return profiles.ClassWeights(subjects.mean(in_draw, self._posterior, 100), in_draw)
