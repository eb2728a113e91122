"""The full likelihood with piecewise-constant baseline hazards, and its analytic gradient.

A *cell* is one interval of one stratum, and a *pair* is a case and a cause that it could have. A
*candidate row* is a row with one set of true covariates, and a *triple* is a pair in one of its
case's candidate rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._causes.partial_likelihood import Ratio, record_factor
from frequentist._core.base import Array, InputError
from frequentist._core.effects import CentredDesign, Effects
from frequentist._core.hazards import Hazards
from frequentist._core.risk_sets import RiskSets, sum_by
from frequentist._likelihood.factors import Factor, row_kron
from frequentist._likelihood.mixture import Classes, Mixture, Versions
from frequentist._likelihood.product import OutsideLikelihood, log_sums


@dataclass(frozen=True)
class KnownHazard:
    """A background hazard l, which makes one cause's hazard `m l_i(t) exp(x'b - A)`.

    This follows Esteve et al. (1990). A is the log of the mean of `exp(x'b)` over the expected
    events. So the multiplier m is the ratio of that cause's events to those expected.

    Attributes:
        cause: Its number.
        at_events: (E,) l at each case's event.
        expected: (n,) its integral over each row.
        x: (n, P) the covariates for A.
        log_multiplier: It is held at this value.
        variance: Of that log, which is added to the errors.
        correlations: Of that log with the first of the factors' held parameters.
    """

    cause: int
    at_events: Array
    expected: Array
    x: Array
    log_multiplier: float = 0.0
    variance: float = 0.0
    correlations: Array | None = None


class _Triples(NamedTuple):
    row: Array  # the candidate row, in increasing order
    pair: Array
    group: Array  # numbers the candidate rows that end in an event
    first: Array  # (groups,)


class _Evaluation(NamedTuple):
    """The log-likelihood, and what its gradient is made of.

    `events`, `residual`, `at_risk` and `class_gradient` include the subjects' weights.
    """

    log_likelihood: float
    row_logs: Array  # (candidate rows,) each one's log-likelihood
    hazard: Array  # h0 (K, cells)
    level_slopes: Array  # (C,) of a background hazard's log h0, which is log m - A
    events: Array  # (pairs,) the chance that the case truly has the pair's cause
    residual: Array  # (candidate rows, K) events less those expected
    at_risk: Array  # (n, K) the relative risk, averaged over the row's candidates
    record_gradient: Array  # of log w (pairs, the factors' parameters)
    class_gradient: Array


class PiecewiseLikelihood:
    """The log-likelihood of `piecewise` (docs/methods.md, "The likelihood"), with its gradient."""

    def __init__(
        self,
        sets: RiskSets,
        x: ArrayLike,
        possible: ArrayLike,
        cuts: ArrayLike,
        factors: Sequence[Factor],
        classes: Classes | Versions | None,
        effects: Effects | None,
        ratio: Ratio | None,
        known: KnownHazard | None = None,
    ) -> None:
        self.sets, self.known = sets, known
        self.record = record_factor(sets, possible, factors)
        self.mixture = Mixture(sets, classes)
        causes, self.row = np.shape(possible)[1], self.mixture.row
        x = np.asarray(x)
        if x.ndim == 3:
            x = x.reshape(x.shape[0] * x.shape[1], x.shape[2])
        each = sets.weights / np.bincount(self.row)
        self.model = CentredDesign(x, each[self.row], causes, effects)

        interior = np.asarray(cuts, dtype=float)
        if not np.all(np.diff(interior, prepend=-np.inf) > 0):
            raise InputError(f"cuts must be increasing, with no repeats, not {interior.tolist()}.")
        edges = np.r_[sets.entry.min(), interior, sets.time.max()]
        self.starts = np.tile(edges[:-1], sets.n_strata)
        self.ends = np.tile(edges[1:], sets.n_strata)
        self.strata = np.repeat(np.arange(sets.n_strata), interior.size + 1)
        self.cell = sets.strata * (interior.size + 1) + interior.searchsorted(sets.time)
        overlap = np.minimum(sets.time[:, None], self.ends)
        overlap -= np.maximum(sets.entry[:, None], self.starts)
        self.exposure = np.maximum(overlap, 0) * (sets.strata[:, None] == self.strata)  # (n, cells)

        groups = np.arange(causes)
        if ratio is not None:
            groups = np.zeros(causes, dtype=int) if ratio.groups is None else ratio.groups
        self.n_groups = int(groups.max()) + 1
        self.basis = self._baseline_basis(groups, ratio)
        self.of_baseline = slice(self.model.size, self.model.size + self.basis.shape[1])

        self.pair_row = sets.cases[self.record.unit]
        self.pair_cell = self.record.state * self.starts.size + self.cell[self.pair_row]
        self.triples = self._triples()
        self.log_offset = np.zeros(self.pair_row.size)
        if known is not None:
            is_known = self.record.state == known.cause
            self.log_offset[is_known] = np.log(known.at_events[self.record.unit[is_known]])

    def _triples(self) -> _Triples:
        ending = np.flatnonzero(self.sets.event[self.row])
        first_pair = self.pair_row.searchsorted(self.row[ending])
        counts = self.pair_row.searchsorted(self.row[ending], "right") - first_pair
        group, first = np.repeat(np.arange(ending.size), counts), counts.cumsum() - counts
        pair = (first_pair - first)[group] + np.arange(group.size)
        return _Triples(ending[group], pair, group, first)

    def _baseline_basis(self, groups: Array, ratio: Ratio | None) -> scipy.sparse.csr_array:
        """Return the design (K x cells, parameters) of log h0.

        It goes by group and cell, then the ratio's, and last a background hazard's multiplier.
        """
        causes, cells = self.model.causes, self.starts.size
        is_known = np.arange(causes) == (-1 if self.known is None else self.known.cause)
        membership = np.eye(self.n_groups)[groups] * ~is_known[:, None]
        blocks = [scipy.sparse.kron(membership, scipy.sparse.eye_array(cells))]
        if ratio is not None:
            design = np.eye(causes)[:, 1:] if ratio.design is None else ratio.design
            over_time = ratio.basis(self.sets, (self.starts + self.ends) / 2, self.strata)
            of_time = np.tile(over_time, (causes, 1))
            of_cause = np.repeat(design * ~is_known[:, None], cells, axis=0)
            blocks.append(row_kron(of_time, of_cause))
        if self.known is not None:
            blocks.append(1.0 * np.repeat(is_known, cells)[:, None])
        sparse_blocks = [scipy.sparse.csr_array(block) for block in blocks]
        return scipy.sparse.hstack(sparse_blocks, format="csr")

    def _log_hazard(self, parameters: Array) -> tuple[Array, Array]:
        """Return log h0 (K, cells), and the slopes (C,) of a background hazard's log m - A."""
        model, known = self.model, self.known
        log_hazard = (self.basis @ parameters[self.of_baseline]).reshape(model.causes, -1)
        if known is None:
            return log_hazard, np.zeros(model.size)
        to_cause, expected = model.to_cause(known.cause), self.sets.weights * known.expected
        beta = to_cause @ parameters[: model.size]
        departed = expected * np.exp(known.x @ beta - model.centre @ beta)
        log_hazard[known.cause] -= np.log(departed.sum() / expected.sum())
        return log_hazard, (model.centre - departed @ known.x / departed.sum()) @ to_cause

    def hazards(self, parameters: Array) -> Hazards:
        """Return the baselines. A background hazard's must still be multiplied by the mean of l."""
        widths, (log_hazard, level_slopes) = self.ends - self.starts, self._log_hazard(parameters)
        increments = np.exp(log_hazard).T * widths[:, None]  # (cells, K)
        jacobian = np.zeros((*increments.shape, parameters.size))
        by_cause = self.basis.toarray().reshape(self.model.causes, widths.size, -1)
        jacobian[:, :, self.of_baseline] = by_cause.transpose(1, 0, 2)
        if self.known is not None:
            jacobian[:, self.known.cause, : self.model.size] = level_slopes
        jacobian *= increments[:, :, None]
        centre = self.model.centre
        return Hazards(self.ends, self.strata, increments, centre, jacobian, starts=self.starts)

    def causes(self, parameters: Array) -> Array:
        """Return Pr(true cause | each case's record), (E, K)."""
        events = self._evaluate(parameters, False).events
        return self.record.table(events / self.sets.case_weights[self.record.unit])

    def classes(self, parameters: Array) -> Array:
        """Return the probabilities of the true classes or candidates, as in `Result.classes`."""
        row_logs = self._evaluate(parameters, False).row_logs if self.mixture.is_ragged else None
        return self.mixture.probabilities(self._of_factors(parameters)[1], row_logs)

    def outside_likelihood(self, parameters: Array) -> OutsideLikelihood:
        """Return the log-likelihood of other studies' evidence, less the covariate models' ridge.

        The ridge is no evidence, and so adds no information.
        """
        of_record, of_classes = self._of_factors(parameters)
        log, gradient, information = self.record.outside_likelihood(of_record)
        pull, before = self.mixture.ridge * of_classes, np.zeros(self.of_baseline.stop)
        return OutsideLikelihood(
            log=log - float(pull @ of_classes) / 2,
            gradient=np.r_[before, gradient, -pull],
            information=np.r_[before, information, np.zeros(pull.size)],
        )

    def __call__(self, parameters: Array, each: bool) -> tuple[float, Array]:
        point = self._evaluate(parameters, each)
        gradient = self._gradient_by_subject(point) if each else self._gradient(point)
        return point.log_likelihood, gradient

    def _of_factors(self, parameters: Array) -> list[Array]:
        """Return the parameters of the record factor, and those of the latent covariates."""
        return np.split(parameters[self.of_baseline.stop :], [self.record.start.size])

    def _exposure_of(self, cause: int) -> Array | scipy.sparse.csr_array:
        """Return one cause's time at risk (n, cells), or a background hazard's expected events.

        A background hazard has one level, so its expected events can go in any cell.
        """
        if self.known is None or cause != self.known.cause:
            return self.exposure
        entries = self.known.expected, self.cell, np.arange(self.cell.size + 1)
        return scipy.sparse.csr_array(entries, self.exposure.shape)

    def _evaluate(self, parameters: Array, each: bool) -> _Evaluation:
        model, record, triples = self.model, self.record, self.triples
        of_record, of_classes = self._of_factors(parameters)
        log_hazard, level_slopes = self._log_hazard(parameters)
        hazard = np.exp(log_hazard)
        linear = model.x @ model.beta(parameters[: model.size])  # x'b_k (candidate rows, K)
        risk, baseline = np.exp(linear), self.exposure @ hazard.T
        if self.known is not None:
            baseline[:, self.known.cause] = self.known.expected * hazard[self.known.cause, 0]
        expected = risk * baseline[self.row]  # H_k

        terms, cause = record.terms(of_record), record.state[triples.pair]
        of_pair = terms.log + self.log_offset + log_hazard.ravel()[self.pair_cell]
        log_triple = of_pair[triples.pair] + linear[triples.row, cause]  # log w_ik h_k
        log_recorded, shares = log_sums(log_triple, triples.group, triples.first)
        row_logs = -expected @ np.ones(model.causes)
        row_logs[triples.row[triples.first]] += log_recorded

        mixed = self.mixture.mix(of_classes, row_logs, each)
        shares *= mixed.row_weight[triples.row]
        residual = -expected * mixed.row_weight[:, None]
        residual[triples.row, cause] += shares
        return _Evaluation(
            log_likelihood=mixed.log_likelihood,
            row_logs=row_logs,
            hazard=hazard,
            level_slopes=level_slopes,
            events=np.bincount(triples.pair, shares, self.pair_row.size),
            residual=residual,
            at_risk=sum_by(self.row, risk, self.sets.size, mixed.row_weight),
            record_gradient=terms.gradient,
            class_gradient=mixed.gradient,
        )

    def _gradient(self, point: _Evaluation) -> Array:
        effects = self.model.effects
        of_beta = self.model.x.T @ point.residual  # (P, K)
        of_coefficients = (of_beta[effects.column] * effects.loading).sum(axis=1)
        observed = np.bincount(self.pair_cell, point.events, point.hazard.size)
        exposed = point.at_risk.T @ self.exposure  # (K, cells)
        if self.known is not None:
            cause = self.known.cause
            exposed[cause] = self._exposure_of(cause).T @ point.at_risk[:, cause]
            of_coefficients += point.residual[:, cause].sum() * point.level_slopes
        of_baseline = self.basis.T @ (observed - (point.hazard * exposed).ravel())
        of_record = point.events @ point.record_gradient
        return np.concatenate([of_coefficients, of_baseline, of_record, point.class_gradient])

    def _gradient_by_subject(self, point: _Evaluation) -> Array:
        sets, hazard, effects = self.sets, point.hazard, self.model.effects
        of_beta = self.model.x[:, effects.column] * (point.residual @ effects.loading.T)
        if self.known is not None:
            of_beta += point.residual[:, [self.known.cause]] * point.level_slopes
        observed = sum_by(self.pair_row, self.basis[self.pair_cell], sets.size, point.events)
        of_baseline = scipy.sparse.csr_array(observed).toarray()
        for cause, cells in enumerate(np.arange(hazard.size).reshape(hazard.shape)):
            by_cell = self.basis[cells].multiply(hazard[cause][:, None]).toarray()
            of_baseline -= point.at_risk[:, [cause]] * (self._exposure_of(cause) @ by_cell)
        of_record = sum_by(self.pair_row, point.record_gradient, sets.size, point.events)
        by_row = np.hstack([sum_by(self.row, of_beta, sets.size), of_baseline, of_record])
        return np.hstack([sum_by(sets.subject, by_row, sets.n_subjects), point.class_gradient])
