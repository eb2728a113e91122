"""The log posterior density in NumPy, with nothing to compile: at many points, or its slopes."""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.cohort.cache import Cache
from bayescr.parameters.vector import Parameters
from bayescr.posterior.derivatives.factor_derivatives import FactorDerivatives
from bayescr.posterior.derivatives.information import DerivativeSums
from bayescr.posterior.derivatives.missing_information import OfFactor, SharedDerivatives, Stretches
from bayescr.posterior.likelihood import log_likelihood
from bayescr.posterior.likelihood.array_backend import Batch
from bayescr.posterior.likelihood.blocks import Blocks, blocks_of
from bayescr.posterior.likelihood.log_likelihood import ParameterPoint, SharedTerms
from bayescr.posterior.likelihood.tables import (
    Part,
    RiskSpans,
    SharedFactor,
    SplitTables,
    Tables,
    UnitTables,
    parts_of,
)
from bayescr.posterior.priors.hazard_map import HazardMap
from bayescr.support import parallel
from bayescr.support.arrays import Array, in_single_precision

_COLUMNS = 128  # states x draws in a batch
_FEWEST_DRAWS = 8  # in a batch, and in the trial of single precision
_HELD = 10**7  # numbers that a batch holds for all its blocks
_SHARES = 4  # parts of a sum, whatever the number of cores, so that it rounds the same anywhere
_LARGE = 50_000  # terms of the likelihood, from which a sampler spares its evaluations
_ROUNDING = 0.05  # the largest s.d. of what single precision may add to a log density
_THREADED = 5000  # terms of the likelihood, below which a second thread only waits for the first


class Derivatives(NamedTuple):
    """The log posterior density at one point, its gradient, and minus its Hessian."""

    value: float
    score: Array  # (elements,)
    information: Array  # (elements, elements), or empty if it was not asked for


class LogPosterior:
    """The log posterior density of theta, up to a constant.

    Values and derivatives may be infinite or NaN far from the posterior.
    """

    def __init__(
        self, parameters: Parameters, hazards: HazardMap, tables: Tables, cache: Cache
    ) -> None:
        self.parameters, self.hazards, self.tables = parameters, hazards, tables
        self.prior = parameters.prior_table()
        self.prior_centre, self.prior_sd = parameters.start()
        self.states = hazards.baseline.crude.size
        self.baseline_slopes = hazards.baseline.slopes(len(parameters.items))
        self._cache = cache
        self._parts = [_SubjectsLikelihood(self, part, cache) for part in parts_of(tables)]

    def of_complete_cases(self) -> LogPosterior | None:
        """Return the log posterior of the subjects with no gap, or None unless tables are split."""
        if not isinstance(self.tables, SplitTables):
            return None
        return LogPosterior(self.parameters, self.hazards, self.tables.complete, self._cache)

    @property
    def terms(self) -> int:
        """About how many exponentials and logs one value takes."""
        return sum(part.terms for part in self._parts)

    @property
    def is_large(self) -> bool:
        """True if an evaluation is costly. This is the samplers' one definition of large."""
        return self.terms >= _LARGE

    @property
    def is_threaded(self) -> bool:
        """True if threads save time. They change no result."""
        return self.terms >= _THREADED

    @property
    def has_many_candidates(self) -> bool:
        """True if the sums over candidates alone would make the model large."""
        by_unit = [part for part in self._parts if isinstance(part.tables, UnitTables)]
        return sum(part.terms for part in by_unit) >= _LARGE

    def values(self, theta: Array, progress: str = "", *, single: bool = False) -> Array:
        """Return the log density (draws,) at `theta` (draws, elements); -inf if not finite.

        `progress` labels a progress bar, if one is wanted. With `single`, the terms of the sums
        over candidates and of the covariates' regressions are in single precision.
        """
        shared_rows = max(part.shared_rows for part in self._parts)
        size = max(min(_COLUMNS // self.states, _HELD // shared_rows), _FEWEST_DRAWS)
        batches = [theta[first : first + size] for first in range(0, len(theta), size)]
        of_batch = partial(self._values, single=single)
        found = parallel.in_threads(of_batch, batches, self.is_threaded, progress)
        return np.nan_to_num(np.concatenate(found), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def of_proposals(self, theta: Array, progress: str = "") -> Array:
        """Return `values`, in half the time where there are very many candidates.

        Single precision is used only if it agrees with double on the first few draws, and only for
        the draws at which it stays finite.
        """
        if not self.has_many_candidates:
            return self.values(theta, progress)
        first = theta[:_FEWEST_DRAWS]
        with np.errstate(invalid="ignore"):
            error = np.std(self.values(first, single=True) - self.values(first))
        if not error < _ROUNDING:
            return self.values(theta, progress)
        found = self.values(theta, progress, single=True)
        if (overflowed := ~np.isfinite(found)).any():
            found[overflowed] = self.values(theta[overflowed])
        return found

    def _values(self, theta: Array, single: bool) -> Array:
        with np.errstate(all="ignore"):
            coefficients, by_cell = self.hazards.of_draws(theta.T, self.baseline_slopes)
            point = ParameterPoint(coefficients, by_cell.reshape(len(by_cell), -1).T, theta.T)
            total = self.prior.log_density(theta, np).sum(axis=1)
            for part in self._parts:
                part.add_values(point, total, single)
        return total

    def derivatives(self, theta: Array, *, second: bool = True) -> Derivatives:
        """Return the value and score at `theta` (elements,), and the information if `second`."""
        with np.errstate(all="ignore"):
            value, score = self.prior.log_density(theta, np).sum(), self.prior.score(theta)
            information = np.diag(self.prior.curvature(theta)) if second else np.zeros((0, 0))
            for part in self._parts:
                own = part.derivatives(theta, second)
                value, score = value + own.value, score + own.score
                information += own.information
        return Derivatives(float(value), score, information)


class _SubjectsLikelihood:
    """The log-likelihood of some of the subjects, which is usually all of them."""

    def __init__(self, whole: LogPosterior, tables: Part, cache: Cache) -> None:
        self.tables, self.blocks = tables, blocks_of(tables, cache)
        self.parameters, self.hazards, self.states = whole.parameters, whole.hazards, whole.states
        self.prior_centre, self.prior_sd = whole.prior_centre, whole.prior_sd
        self.baseline_slopes = whole.baseline_slopes

    @property
    def terms(self) -> int:
        """The number of relative risks and event-state pairs in one evaluation."""
        at_risk = self.tables.at_risk
        rows = at_risk.cell.size if isinstance(at_risk, RiskSpans) else len(at_risk.x)
        return rows * self.states + self.tables.events.pairs.event.size

    def add_values(self, point: ParameterPoint, total: Array, single: bool) -> None:
        """Add the log-likelihood of a batch of draws to `total` (draws,), in place."""
        shared = log_likelihood.shared_at(point, self.tables, Batch(total.size))
        for events in self.blocks.events:
            total += log_likelihood.of_events(shared, events)
        for at_risk in self.blocks.at_risk:
            total -= log_likelihood.expected_events(shared, at_risk)
        shared, blocks = (
            (in_single_precision(shared), self._single) if single else (shared, self.blocks)
        )
        for units in blocks.units:
            total += log_likelihood.of_units(shared, units)
        for counted in blocks.regressions:
            total += log_likelihood.of_regression(shared, counted)

    def derivatives(self, theta: Array, second: bool) -> Derivatives:
        """Return the log-likelihood and its score, and the observed information if `second`."""
        shared = log_likelihood.shared_at(self.hazards.point(theta), self.tables)
        sums = self._sums(shared, self._slopes(theta), second)
        information = self._information(theta, sums) if second else np.zeros((0, 0))
        return Derivatives(sums.value, sums.score(), information)

    def _sums(self, shared: SharedTerms, slopes: SharedDerivatives, second: bool) -> DerivativeSums:
        of_some = partial(DerivativeSums, shared, slopes, self._stretches, second=second)
        shares = self.blocks.dealt(_SHARES if second and self.terms >= _SHARES * _THREADED else 1)
        sums, *others = parallel.in_threads(of_some, shares, worth_it=True)
        for other in others:
            sums.add(other)
        return sums

    def _information(self, theta: Array, sums: DerivativeSums) -> Array:
        """Return Louis's information, with the second derivatives that `sums` leaves out."""
        information = sums.information()
        effects = self.tables.effects
        of_coefficients = ((effects.picks.T @ sums.residual_x) * effects.loading).sum(axis=1)
        information -= self.hazards.coefficients.second_derivatives(theta, of_coefficients)
        if (departures := self.hazards.departures) is not None:
            _, bend = departures.derivatives(self.hazards.coefficients.values(theta, np))
            of_theta = self.hazards.coefficients.slopes(theta)
            residual = sums.residuals().sum(axis=0) @ departures.is_background
            information += residual * of_theta.T @ bend @ of_theta
        factors = self._event_factors + self._class_factors
        for factor, counts in zip(factors, sums.event_rows + sums.class_rows, strict=True):
            information[np.ix_(factor.elements, factor.elements)] -= factor.second(theta, counts)
        return information

    def _slopes(self, theta: Array) -> SharedDerivatives:
        effects = self.tables.effects
        to_beta = effects.picks * effects.loading.T[:, None, :]  # (K, P, C)
        return SharedDerivatives(
            beta=to_beta @ self.hazards.coefficients.slopes(theta),
            log_baseline=self._log_baseline_slopes(theta),
            of_events=[OfFactor(each.elements, each.first(theta)) for each in self._event_factors],
            of_classes=[OfFactor(each.elements, each.first(theta)) for each in self._class_factors],
        )

    def _log_baseline_slopes(self, theta: Array) -> scipy.sparse.csr_array:
        coefficients, _, departures = self.hazards
        if departures is None:
            return self.baseline_slopes
        of_mean = departures.derivatives(coefficients.values(theta, np))[0]
        is_background = np.resize(departures.is_background, (self.baseline_slopes.shape[0], 1))
        of_theta = scipy.sparse.csr_array(of_mean[None] @ coefficients.slopes(theta))
        return self.baseline_slopes - scipy.sparse.csr_array(is_background) @ of_theta

    @cached_property
    def shared_rows(self) -> int:
        """The count of numbers that `SharedTerms` has for each draw, apart from beta."""
        with np.errstate(all="ignore"):
            shared = log_likelihood.shared_at(self.hazards.point(self.prior_centre), self.tables)
        parts = [shared.baseline, *shared.event_factors, *shared.log_class_factors]
        return sum(part.size for part in parts)

    @cached_property
    def _single(self) -> Blocks:
        return self.blocks.in_single()

    @cached_property
    def _stretches(self) -> Stretches:
        cells, at_risk = self.baseline_slopes.shape[0] // self.states, self.tables.at_risk
        stretches = [scipy.sparse.eye_array(cells)]
        if isinstance(at_risk, RiskSpans):
            strata = scipy.sparse.eye_array(cells // len(at_risk.run_widths))
            stretches.append(scipy.sparse.kron(strata, at_risk.run_widths.T, "csr"))
        counts = np.ones((sum(part.shape[0] for part in stretches), self.states))
        if (is_background := self.tables.effects.is_background) is not None:
            stretches.append(scipy.sparse.eye_array(1, cells))
            counts = np.vstack([counts - is_background, is_background])
        return Stretches(scipy.sparse.csr_array(scipy.sparse.vstack(stretches)), counts)

    @cached_property
    def _event_factors(self) -> list[FactorDerivatives]:
        return self._factor_slopes(self.tables.events.pairs.factors)

    @cached_property
    def _class_factors(self) -> list[FactorDerivatives]:
        tables = self.tables
        return self._factor_slopes(tables.units.factors if isinstance(tables, UnitTables) else [])

    def _factor_slopes(self, factors: list[SharedFactor]) -> list[FactorDerivatives]:
        centre, sd = self.prior_centre, self.prior_sd
        of_hazards = np.r_[self.baseline_slopes.indices, self.hazards.coefficients.scaled]
        candidates = np.setdiff1d(np.flatnonzero(self.parameters.free), of_hazards)
        return [FactorDerivatives(factor.table, centre, sd, candidates) for factor in factors]
