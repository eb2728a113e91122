"""Maximum likelihood with piecewise-constant baseline hazards, for any mix of imperfect records."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._base import Array, NoSolutionError
from frequentist._effects import Effects, Regression
from frequentist._factors import Factor, row_kron
from frequentist._full_likelihood import Classes, Maximum, Mixture, maximise
from frequentist._hazards import Hazards
from frequentist._partial import Ratio, record_of
from frequentist._result import Result
from frequentist._risk_sets import RiskSets, sum_by

_UNDETERMINED = 500.0  # a standard error of a log hazard ratio, over its covariate's range


def piecewise(
    sets: RiskSets,
    x: ArrayLike,
    possible: ArrayLike,
    cuts: ArrayLike,
    factors: Sequence[Factor] = (),
    *,
    classes: Classes | None = None,
    effects: Effects | None = None,
    ratio: Ratio | None = None,
) -> Result:
    """Maximise the full likelihood, summed over the true causes and the true classes.

    It joins the records' models of Ha (2011, section 3.2) and Nevo et al. (preprint, sections 3
    and 4) to the sum over classes of Zucker and Spiegelman (2004, section 6); none of them prints
    it in this form. Let `h_k(t | x) = h0_k(t) exp(x'b_k)`, with `h0_k` piecewise constant and the
    integral `H_k`. Let `a_ic` be the probability of subject i's class c, and `w_ik` that of its
    record if the true cause is k:

        L_i = sum_c a_ic [sum_k w_ik h_k(t_i | x_ic)]^event_i exp(-sum_k H_k(entry_i, t_i | x_ic))

    Args:
        sets: The follow-up.
        x: (n, P) covariates, or (n, classes, P) with `classes`.
        possible: (E, K) true for the causes that agree with each case's record.
        cuts: The interior cut points. An interval includes its right end.
        factors: Made by `misreading`, `categorical` or `normal`, with cases as units and causes as
            states.
        classes: The true classes of misclassified covariates.
        effects: Which coefficients enter which cause. By default each cause has its own P.
        ratio: Ties the baselines within each of its groups. By default every cause's baseline is
            free.

    Returns:
        The coefficients; the log baseline by group, stratum and interval; the ratio's parameters;
        the factors'; and the classes'.
    """
    problem = PiecewiseLikelihood(sets, x, possible, cuts, factors, classes, effects, ratio)
    typical = sets.weights.sum() / sets.repeats.sum()  # the weight of one subject
    maximum = _maximise(problem, typical)
    _check_determined(problem.model, maximum, typical)
    return maximum.sandwich.result(
        sets,
        maximum.parameters,
        size=problem.model.size,
        scores=maximum.scores,
        model_meat=maximum.information,
        hazards=partial(problem.hazards, maximum.parameters),
        log_likelihood=maximum.log_likelihood,
        causes=problem.causes(maximum.parameters),
        classes=problem.classes,
    )


def _maximise(problem: PiecewiseLikelihood, typical: float) -> Maximum:
    """Start from the crude rates, and hold the baselines in which nobody is at risk."""
    sets, model, record, prior = problem.sets, problem.model, problem.record, problem.mixture.prior
    exposure = sets.weights @ problem.exposure  # (cells,)
    events = np.bincount(problem.cell[sets.cases], sets.case_weights, exposure.size)
    crude_rate = (events + 0.1 * typical) / np.where(exposure > 0, exposure, 1.0) / model.causes
    levels = np.tile(np.log(crude_rate), problem.n_groups)
    ratios = np.zeros(problem.basis.shape[1] - levels.size)
    start = np.r_[np.zeros(model.size), levels, ratios, record.start, prior.start]
    used = np.abs(problem.basis).T @ np.tile(exposure, model.causes) > 0
    hazard_size = problem.of_baseline.stop
    not_outside = np.zeros((hazard_size, hazard_size))
    may_vanish = np.pad(prior.free, (hazard_size + record.start.size, 0))
    may_vanish[problem.of_baseline] = True
    return maximise(
        problem,
        start=start,
        scale=np.r_[model.scale, np.ones(start.size - model.size)],
        free=np.r_[np.ones(model.size, dtype=bool), used, record.free, prior.free],
        outside=scipy.linalg.block_diag(not_outside, record.outside, prior.outside),
        may_vanish=may_vanish,
        weight=typical,
    )


def _check_determined(model: Regression, maximum: Maximum, typical: float) -> None:
    """Refuse a coefficient that was running off to infinity.

    It takes some baselines with it. Those are then held, which can stall it.
    """
    variance = np.diag(maximum.sandwich.covariance(maximum.information))[: model.size]
    lost = (variance * model.scale**2 * typical > _UNDETERMINED**2) | (variance < 0)
    if lost.any():
        at_fault = np.flatnonzero(lost).tolist()
        raise NoSolutionError("The data do not determine a finite value.", at_fault)


class _Evaluation(NamedTuple):
    """The log-likelihood, and what its gradient is made of.

    `events`, `residual`, `at_risk` and `class_gradient` include the subjects' weights.
    """

    log_likelihood: float
    hazard: Array  # h0 (K, cells)
    events: Array  # (pairs,) the chance that the case truly has the pair's cause
    event_cell: Array  # (pairs,) the pair's place in the flattened `hazard`
    residual: Array  # (n, classes, K) events less those expected
    at_risk: Array  # (n, K) the relative risk, averaged over the classes
    record_gradient: Array  # of log w (pairs, the factors' parameters)
    class_gradient: Array


class PiecewiseLikelihood:
    """The log-likelihood and its analytic gradient.

    A *cell* is one interval of one stratum, and a *pair* is a case and a cause that it could have.
    """

    def __init__(
        self,
        sets: RiskSets,
        x: ArrayLike,
        possible: ArrayLike,
        cuts: ArrayLike,
        factors: Sequence[Factor],
        classes: Classes | None,
        effects: Effects | None,
        ratio: Ratio | None,
    ) -> None:
        self.sets = sets
        self.record = record_of(sets, possible, factors)
        self.mixture = Mixture(sets, classes)
        causes = np.shape(possible)[1]
        by_class = np.asarray(x)[:, None] if classes is None else x  # (n, classes, P)
        self.model = Regression(by_class, sets.weights, causes, effects)
        interior = np.asarray(cuts, dtype=float)
        edges = np.r_[sets.entry.min(), interior, sets.time.max()]
        self.starts = np.tile(edges[:-1], sets.n_strata)
        self.ends = np.tile(edges[1:], sets.n_strata)
        self.strata = np.repeat(np.arange(sets.n_strata), interior.size + 1)
        self.cell = sets.strata * (interior.size + 1) + interior.searchsorted(sets.time)
        overlap = np.minimum(sets.time[:, None], self.ends)
        overlap -= np.maximum(sets.entry[:, None], self.starts)
        self.exposure = np.maximum(overlap, 0) * (sets.strata[:, None] == self.strata)  # (n, cells)

        if ratio is None:
            groups = np.arange(causes)
        elif ratio.groups is None:
            groups = np.zeros(causes, dtype=int)
        else:
            groups = ratio.groups
        self.n_groups = int(groups.max()) + 1
        self.basis = self._baseline_basis(groups, ratio)
        self.of_baseline = slice(self.model.size, self.model.size + self.basis.shape[1])

    def _baseline_basis(self, groups: Array, ratio: Ratio | None) -> scipy.sparse.csr_array:
        """(K x cells, parameters): the design of log h0, by group and cell and then the ratio's."""
        causes, cells = self.model.causes, self.starts.size
        membership = np.eye(self.n_groups)[groups]
        blocks = [scipy.sparse.kron(membership, scipy.sparse.eye_array(cells))]
        if ratio is not None:
            design = np.eye(causes)[:, 1:] if ratio.design is None else ratio.design
            over_time = ratio.basis(self.sets, (self.starts + self.ends) / 2, self.strata)
            of_time = np.tile(over_time, (causes, 1))
            of_cause = np.repeat(design, cells, axis=0)
            blocks.append(row_kron(of_time, of_cause))
        sparse_blocks = [scipy.sparse.csr_array(block) for block in blocks]
        return scipy.sparse.hstack(sparse_blocks, format="csr")

    def log_hazard(self, parameters: Array) -> Array:
        """(K, cells)."""
        return (self.basis @ parameters[self.of_baseline]).reshape(self.model.causes, -1)

    def hazards(self, parameters: Array) -> Hazards:
        widths = self.ends - self.starts
        increments = np.exp(self.log_hazard(parameters)).T * widths[:, None]  # (cells, K)
        jacobian = np.zeros((*increments.shape, parameters.size))
        by_cause = self.basis.toarray().reshape(self.model.causes, widths.size, -1)
        jacobian[:, :, self.of_baseline] = increments[:, :, None] * by_cause.transpose(1, 0, 2)
        return Hazards(
            times=self.ends,
            strata=self.strata,
            increments=increments,
            centre=self.model.centre,
            jacobian=jacobian,
            starts=self.starts,
        )

    def causes(self, parameters: Array) -> Array:
        """Each case's true cause, given its record."""
        events = self._evaluate(parameters, False).events
        return self.record.table(events / self.sets.case_weights[self.record.unit])

    def classes(self, parameters: Array) -> Array:
        """Each subject's class, given its recorded covariates."""
        of_classes = parameters[self.of_baseline.stop + self.record.start.size :]
        return self.mixture.probabilities(of_classes)

    def __call__(self, parameters: Array, each: bool) -> tuple[float, Array]:
        state = self._evaluate(parameters, each)
        gradient = self._gradient_by_subject(state) if each else self._gradient(state)
        return state.log_likelihood, gradient

    def _evaluate(self, parameters: Array, each: bool) -> _Evaluation:
        sets, model, record = self.sets, self.model, self.record
        of_record, of_classes = np.split(parameters[self.of_baseline.stop :], [record.start.size])
        log_hazard = self.log_hazard(parameters)
        hazard = np.exp(log_hazard)
        rows, classes, width = model.x.shape
        x = model.x.reshape(rows * classes, width)
        linear = (x @ model.beta(parameters[: model.size])).reshape(rows, classes, -1)  # x'b_k
        risk = np.exp(linear)
        expected = risk * (self.exposure @ hazard.T)[:, None, :]  # H_k (n, classes, K)
        by_row = -expected.sum(axis=2)  # the log-likelihood (n, classes)

        row = sets.cases[record.unit]
        cause = record.state
        terms = record.terms(of_record)  # log w
        shares = np.empty((row.size, classes))  # each pair's, of sum_k w_ik h_k
        for c in range(classes):
            log_pair = terms.log + log_hazard[cause, self.cell[row]] + linear[row, c, cause]
            log_recorded, shares[:, c] = record.marginalise(log_pair)
            by_row[sets.cases, c] += log_recorded
        mixed = self.mixture.mix(of_classes, by_row, each)

        shares *= mixed.posterior[row]
        residual = -expected * mixed.posterior[:, :, None]
        residual[row, :, cause] += shares
        return _Evaluation(
            log_likelihood=mixed.log_likelihood,
            hazard=hazard,
            events=shares.sum(axis=1),
            event_cell=cause * self.starts.size + self.cell[row],
            residual=residual,
            at_risk=np.einsum("nck,nc->nk", risk, mixed.posterior),
            record_gradient=terms.gradient,
            class_gradient=mixed.gradient,
        )

    def _gradient(self, state: _Evaluation) -> Array:
        effects = self.model.effects
        rows, classes, width = self.model.x.shape
        x = self.model.x.reshape(rows * classes, width)
        of_beta = x.T @ state.residual.reshape(rows * classes, -1)  # (P, K)
        of_coefficients = (of_beta[effects.column] * effects.loading).sum(axis=1)
        observed = np.bincount(state.event_cell, state.events, state.hazard.size)
        expected = state.hazard * (state.at_risk.T @ self.exposure)  # (K, cells)
        of_baseline = self.basis.T @ (observed - expected.ravel())
        of_record = state.events @ state.record_gradient
        return np.concatenate([of_coefficients, of_baseline, of_record, state.class_gradient])

    def _gradient_by_subject(self, state: _Evaluation) -> Array:
        sets, x, hazard = self.sets, self.model.x, state.hazard
        column, loading = self.model.effects.column, self.model.effects.loading
        row = sets.cases[self.record.unit]
        of_coefficients = np.einsum("ncj,ncj->nj", x[:, :, column], state.residual @ loading.T)
        observed = sum_by(row, self.basis[state.event_cell], sets.size, state.events)
        of_baseline = scipy.sparse.csr_array(observed).toarray()
        for k, cells in enumerate(np.arange(hazard.size).reshape(hazard.shape)):
            of_baseline -= (state.at_risk[:, [k]] * self.exposure * hazard[k]) @ self.basis[cells]
        of_record = sum_by(row, state.record_gradient, sets.size, state.events)
        by_row = np.hstack([of_coefficients, of_baseline, of_record])
        return np.hstack([sum_by(sets.subject, by_row, sets.n_subjects), state.class_gradient])
