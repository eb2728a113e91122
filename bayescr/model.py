"""`Model`: the front door."""

from __future__ import annotations

import copy
import html
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

from bayescr import advice
from bayescr.checks import nondifferential
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.start_stop_rows import cohort_of_subjects
from bayescr.cohort.survival import small_strata
from bayescr.errors import AssumptionWarning, SpecError, choose
from bayescr.messages import Finding
from bayescr.report.text import description
from bayescr.results.curves import Curves
from bayescr.results.estimate import Estimate
from bayescr.spec import fields, serial
from bayescr.spec.baseline import Baseline
from bayescr.spec.outcome import Outcome
from bayescr.spec.priors import Priors
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Mechanism, Specification
from bayescr.values import frames
from bayescr.warning import warn

if TYPE_CHECKING:
    import pymc as pm
    from narwhals.typing import IntoFrame

    from bayescr.results.fit import Fit


class Model:
    """A competing-risks model of one cohort. It is checked when it is made, and never changes.

    Printing it shows the data as read, the cut points and every prior.

    Args:
        formula: The covariates, such as `"age + C(stage) + cr(size, df=3)"`, or a dict with one
            formula for each cause. `"1"` has none.
        data: A pandas or polars DataFrame or an Arrow table, with one row for each subject, or
            start-stop rows.
        outcome: The follow-up and how it ended.
        mechanisms: The ways in which the record is wrong or incomplete.
        strata: Columns whose every combination has its own baseline hazards. Matched sets are
            strata.
        weights: A column of positive weights.
        weighting: What they mean. With `"counts"` a row of weight w stands for w subjects who were
            all observed. `"sampling"` is for survey, case-cohort and inverse-probability weights,
            in any scale.
        cluster: Columns whose every combination is a group of subjects who are not independent,
            such as a centre, a family or a survey's sampling unit.
        common: Terms that have one effect for all causes. Their `outcome` in tables is `"all"`.
        baseline: The cut points and smoothing of the baseline hazards.
        priors: The priors of the log hazard ratios.
        missing: `"error"` refuses gaps. `"model"` keeps the rows with gaps in covariates, and
            sums those out of the likelihood. `"drop"` leaves out and counts such rows. `"model"`
            and `"drop_all"`, which is otherwise as `"drop"`, also leave out and count the rows
            whose follow-up is empty or zero, or that have no event label.
        time_varying: `{term: times}` gives a term a separate effect in each period between those
            times.
    """

    def __init__(
        self,
        formula: str | Mapping[str, str],
        data: IntoFrame,
        *,
        outcome: Outcome,
        mechanisms: Sequence[Mechanism] = (),
        strata: str | Sequence[str] | None = None,
        weights: str | None = None,
        weighting: str | None = None,
        cluster: str | Sequence[str] | None = None,
        common: Sequence[str] = (),
        baseline: Baseline | None = None,
        priors: Priors | None = None,
        missing: str = "error",
        time_varying: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        stated = Specification(
            formula=formula,
            outcome=outcome,
            mechanisms=mechanisms,
            strata=strata or (),
            weights=weights,
            weighting=weighting,
            cluster=cluster or (),
            common=common,
            baseline=baseline or Baseline(),
            priors=priors or Priors(),
            missing=missing,
            time_varying=time_varying,
        )
        table = frames.as_pandas(data, "The data")
        self._cohort = cohort_of_subjects(stated, table)
        self._spec = self._cohort.spec
        copies_on_write = int(pd.__version__.split(".")[0]) >= 3
        self._data = table.copy(deep=not copies_on_write)

    @classmethod
    def from_spec(cls, spec: str | os.PathLike[str] | Mapping[str, Any], data: IntoFrame) -> Model:
        """The model that a TOML or JSON specification file declares, or the same as a dict.

        The tables that the command line adds play no part. `bayescr.read` takes the keys of
        `[read]` as arguments.
        """
        plain = spec if isinstance(spec, Mapping) else serial.read_plain(spec)
        return cls(data=data, **vars(serial.from_plain(plain)))

    def to_toml(self) -> str:
        """The specification, as `from_spec` and the command line's `--spec` read it."""
        return serial.to_toml(self._spec, self._cohort.run)

    def replace(self, **changes: Any) -> Model:
        """A new model with some arguments changed, such as `mechanisms=[]`."""
        arguments = {"data": self._data, **vars(self._spec)}
        for name in changes:
            choose("argument of Model", name, arguments)
        return Model(**arguments | changes)

    def fit(
        self,
        *,
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        method: str = "auto",
        cut: bool | None = None,
        progress: bool = True,
        tune: int = 400,
        target_accept: float | None = None,
    ) -> Fit:
        """Draw from the posterior.

        Args:
            seed: Makes the fit repeatable. If none is given, `Fit.seed` holds the one that was
                used.
            draws: For each chain.
            chains: They run side by side on the available cores.
            method: `"auto"` is `"metropolis"`, and `"nuts"` if that fails its checks. The first
                compiles nothing: it proposes from a normal approximation, and accepts by the exact
                likelihood. `"laplace"` corrects the same proposals by importance resampling.
                `"pymc"` runs `pm.sample` on `pymc()`, for the joint posterior or for fixed rates.
                A stated method is obeyed, and warns if it fails.
            cut: By default, a bias parameter whose prior comes from outside the cohort keeps that
                prior, as far as the record allows it, and what the cohort measures is estimated.
                False gives the joint posterior, in which the hazards' form updates them too. True
                also holds the rates that `truth=` measures.
            progress: Show a progress bar, and say why a wait is long.
            tune: NUTS's warm-up draws for each chain.
            target_accept: NUTS's acceptance rate. Raise it if there are divergences. By default it
                is 0.9, or 0.8 if there are 1,000 events and that passes the diagnostics.
        """
        from bayescr.fitting.checked_fit import sample
        from bayescr.results.fit import Fit

        sampling = Sampling(seed, draws, chains, method, cut, progress, tune, target_accept)
        return Fit(sample(self._cohort, sampling), self._cohort)

    def estimate(self, method: str | None = None, **options: Any) -> Estimate:
        """Solve a frequentist estimator's equations. None picks the one that suits the mechanisms.

        Args:
            method: `"cox"`, `"complete_case"`, `"kl"`, `"profile"`, `"two_stage"`,
                `"goetghebeur_ryan"`, `"dewanji"`, `"auxiliary"`, `"nmar"`, `"transformed_km"`,
                `"hybrid"`, `"weibull"`, `"ipw"`, `"aipw"` or `"mle"`.
            **options: The method's own, such as `ties`, `ratio`, `center` or `tau`.
        """
        return Estimate(self._cohort, method, options)

    def nonparametric(
        self, method: str = "pav", *, by: str | Sequence[str] | None = None, kind: str | None = None
    ) -> Curves:
        """Curves corrected for misattribution, with no model for the hazards.

        The formula and strata play no part.

        Args:
            method: `"naive"` is unbiased but can fall. `"sup"`, `"pav"` and their `"average"` make
                it monotone. `"constrained"` and `"em"` are inconsistent, and are here for
                comparison. With a review, each event counts by its weights in `"aipw"`.
                `"pohar_perme"` needs a `LifeTable`, and uses no recorded cause.
            by: Columns whose every combination gets its own curves.
            kind: For a model with no `weighting`: `"sandwich"` for sampling weights, or `"model"`
                for counts.
        """
        if method == "pohar_perme" and self._spec.background is None:
            raise SpecError(f"{method!r} needs a LifeTable among the model's mechanisms.")
        names = fields.texts("A column to group by", by)
        return Curves(self._cohort, method, names, self._data[self._cohort.kept], kind)

    def nondifferential(self) -> pd.DataFrame:
        """Check, with internal validation, that an exposure's error is unrelated to the outcome.

        Among the validated subjects, a Cox model for any event has the true level and the other
        covariates. The table gives the further hazard ratio of the recorded level, which should be
        1, and its p-value.
        """
        return nondifferential.check(self._cohort)

    def expected_deaths(self) -> pd.DataFrame:
        """The deaths recorded as a `LifeTable`'s cause, against those that the table expects.

        The first row is the whole cohort, and the others are by attained age and by time. `lower`
        and `upper` are of the `ratio`, and `implied_rate` is the misattribution that would explain
        it at the stated multiplier. It warns if the stated rates are implausible beside it.
        """
        return self._data_table("expected_deaths", "a LifeTable")

    def review_counts(self) -> pd.DataFrame:
        """The recorded causes against the `Reviewed` ones, and what more reviews would add."""
        return self._data_table("review_counts", "Reviewed")

    def review_accuracy(self) -> pd.DataFrame:
        """The record's sensitivity, specificity and predictive values, with 95% intervals.

        They allow for how the `Reviewed` events were sampled, and are by group too if the errors'
        formula makes a few.
        """
        return self._data_table("review_accuracy", "Reviewed")

    def differential_error(self) -> pd.DataFrame:
        """Test, among the `Reviewed` events, whether errors go with time or with each covariate."""
        return self._data_table("differential_error", "Reviewed")

    def gap_patterns(self) -> pd.DataFrame:
        """The numbers of subjects and events that lack each set of covariates.

        It needs `missing="model"`.
        """
        if not self._cohort.missing_covariates:
            raise SpecError("gap_patterns() needs missing='model', and gaps in a covariate.")
        return self._cohort.data_tables()["gap_patterns"].table()

    def _data_table(self, name: str, needed: str) -> pd.DataFrame:
        if name not in (data_tables := self._cohort.data_tables()):
            raise SpecError(f"{name}() needs {needed} among the model's mechanisms.")
        return data_tables[name].table()

    def prior_predictive(
        self,
        times: ArrayLike | None = None,
        *,
        seed: int = 0,
        level: float = 0.95,
        start: float | None = None,
    ) -> pd.DataFrame:
        """The recorded causes' incidence that the priors alone predict, beside the `observed`."""
        from bayescr.checks.model_fit import predictive

        return predictive.prior_predictive(
            self._cohort, times, level, start, fields.count("seed", seed)
        )

    def pymc(self) -> pm.Model:
        """The joint posterior as a PyMC model, with the log hazard ratios as `beta`.

        Its dimensions have the labels of `Fit.idata`. `from_pymc` takes its draws back.
        """
        from bayescr.posterior.density import Density
        from bayescr.posterior.pymc.pymc_model import pymc_model

        self._cohort.require_events()
        small_strata.refuse_matched(self._cohort.small_strata, self._spec, "The posterior")
        if self._spec.is_complex:
            warn(
                AssumptionWarning,
                "pymc_not_rescaled",
                "Draws from this PyMC model are not rescaled for the sampling weights or "
                f"clusters, so their intervals are not valid. {advice.FIT} rescales them.",
            )
        return pymc_model(Density(self._cohort))

    def from_pymc(self, idata: Any, *, added: str | None = None) -> Fit:
        """A `Fit` from draws of this model's `pymc()`, by any sampler and with any added potential.

        Args:
            idata: What `pm.sample` returned, with all the model's variables.
            added: Your words for what you added to the PyMC model. The fit and its report repeat
                them.
        """
        from bayescr.fitting.checked_fit import adopt
        from bayescr.results.fit import Fit

        words = None if added is None else fields.text("added", added)
        return Fit(adopt(self._cohort, idata, words), self._cohort)

    def __repr__(self) -> str:
        return description.describe(self._cohort)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class Source(NamedTuple):
    """What lies behind a `Model`, for the package's own use."""

    cohort: Cohort
    data: pd.DataFrame  # as it was given, with the rows and columns that are not in use


def source_of(model: Model) -> Source:
    """Return the cohort and the data behind a `Model`."""
    return Source(model._cohort, model._data)  # noqa: SLF001 (the one way behind this face)


def with_origin(model: Model, warnings: Sequence[Finding], run: Mapping[str, Any]) -> Model:
    """Copy a model, adding the warnings from reading its file and the settings of that run."""
    cohort, noted = source_of(model).cohort, copy.copy(model)
    cohort = replace(cohort, warnings=(*warnings, *cohort.warnings), run=run)
    noted._cohort = cohort  # noqa: SLF001 (a copy that nobody else holds yet)
    return noted
