"""A posterior, labelled."""

from __future__ import annotations

from functools import cached_property
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import bayescr
from bayescr.classical import methods
from bayescr.data import assumptions
from bayescr.data.cohort import Cohort
from bayescr.data.columns import Array
from bayescr.data.structure import Structure
from bayescr.errors import AssumptionWarning, DataError, SpecError, recording, warn
from bayescr.results import curves, description, diagnostics, profiles, tables
from bayescr.results.answers import Answers
from bayescr.results.crosscheck import crosscheck
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Specification

if TYPE_CHECKING:
    from bayescr.posterior.density import Density


class Record(NamedTuple):
    """Everything about a fit but the patients' rows."""

    spec: Specification
    structure: Structure
    sampling: Sampling
    idata: xr.DataTree
    warnings: tuple[str, ...]
    versions: dict[str, str]


class Posterior(Answers):
    """The draws and their tables."""

    def __init__(self, record: Record, cohort: Cohort | None) -> None:
        self._record, self._cohort = record, cohort
        self._spec, self._structure, self._sampling, self.idata, self.warnings, _ = record
        self.seed = record.sampling.seed

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Posterior mean, s.d. and central interval of each log hazard ratio; `hr` is the exponential of the mean."""
        found = diagnostics.mixing(self.idata, self._beta.reshape(self._sampling.chains, self._sampling.draws, -1))
        return self._summary(level).assign(ess=found["ess_bulk"], r_hat=found["r_hat"])

    def rates(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each error rate and missingness shift, before and after the data. A `Logit` is on its own scale."""
        constants = self.idata["constant_data"]
        known = "rate_name" in constants.coords
        before = {
            name: constants[f"rate_{name}"].values if known else np.zeros(0)
            for name in ("name", "prior_mean", "prior_sd")
        }
        return pd.DataFrame(before | tables.from_draws(self._draws("rate"), level)).astype({"name": str})

    def diagnostics(self) -> pd.DataFrame:
        """Each check of the sampler, with its worst `value`, its `limit`, and whether it is `ok`."""
        table = diagnostics.checks(self.idata)
        return tables.with_note(table, " ".join(diagnostics.problems(table)) or "The sampler passed every check.")

    def crosscheck(self, method: str | None = None, **options: Any) -> pd.DataFrame:
        """The posterior beside an estimator, by default the one that matches the model.

        `z` is their difference in the estimator's standard errors. The table prints with a sentence that says
        what was compared and whether they agree; `attrs["note"]` holds it.
        """
        return crosscheck(
            self._patients(), self._summary(0.95), method, options, cut="cut_group" in self.idata["sample_stats"]
        )

    def class_probabilities(self) -> pd.DataFrame:
        """For each subject, the probability of each true class of the misclassified covariates, given all the data."""
        from bayescr.posterior import subjects

        cohort = self._patients()
        if cohort.classes is None:
            raise SpecError("Class probabilities need a Misclassified covariate.")
        values = subjects.mean(
            subjects.classes_in_draw(self._density, self._posterior, given_outcome=True), self._posterior
        )
        return pd.DataFrame(values, self._subjects(), cohort.classes.names)

    def _parts(self) -> list[str | pd.DataFrame]:
        return [
            self._title(),
            self.summary(),
            description.references(self._structure),
            self.rates(),
            *tables.cautions(self.warnings),
        ]

    def _title(self) -> str:
        how = self._sampling
        way = "NUTS" if how.method == "nuts" else "Laplace approximation with importance resampling"
        return f"{'Cut' if how.cut else 'Joint'} posterior by {way}: {how.chains * how.draws} draws, seed {how.seed}"

    def _draws(self, name: str) -> Array:
        """(draws, ...) with the chains end to end."""
        total = self._sampling.chains * self._sampling.draws
        values = self._posterior[name].values if name in self._posterior else np.zeros((1, total, 0))
        return values.reshape(total, *values.shape[2:])

    @property
    def _posterior(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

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
                "This needs the patients' rows, but the fit was saved with data=False. For curves, give newdata."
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
        mean, precision = draws.mean(axis=0), np.linalg.pinv(np.atleast_2d(np.cov(draws.T)))
        distance = ((draws - mean) @ precision * (draws - mean)).sum(axis=1)
        positive = float(np.mean(draws > 0)) if len(rows) == 1 else np.nan
        return {"prob_positive": positive, "tail_probability": float(np.mean(distance > mean @ precision @ mean))}

    def _curve(self, request: curves.Request, who: profiles.Profiles) -> dict[str, Array]:
        return curves.posterior_curve(request, who, self._beta, self._draws("log_baseline"))

    def _case_mix(self) -> Array | None:
        constants = self.idata["constant_data"]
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


def sample(cohort: Cohort, sampling: Sampling) -> Record:
    """The draws, and every warning about them and the data."""
    with recording() as raised:
        assumptions.check_rates(cohort)
        assumptions.check_identified(cohort)
        methods.check_exposures(cohort)
        if cohort.spec.baseline.ratio == "constant":
            assumptions.check_ratio(cohort, "Baseline(ratio='log') or 'free'", causes=False)
        if np.any(cohort.follow_up.weight % 1):
            warn(
                AssumptionWarning,
                f"The posterior counts a row of weight w as w subjects, but {cohort.spec.weights!r} is not whole. "
                "If these are sampling weights, its intervals are not valid: report those of estimate().",
            )
        from bayescr.posterior import density, inference, trace

        # With one BLAS thread the chains do not compete, and a seed gives the same draws in any worker.
        with threadpool_limits(1, "blas"):
            target = density.Density(cohort)
            tree = trace.to_tree(target, inference.draw(target, sampling))
        diagnostics.warn_about(cohort, tree)
    names = ("pymc", "pytensor", "nutpie", "arviz-stats", "numpy", "scipy", "pandas")
    versions = {"bayescr": bayescr.__version__} | {name: metadata.version(name) for name in names}
    return Record(cohort.spec, cohort.structure, sampling, tree, (*cohort.warnings, *raised), versions)
