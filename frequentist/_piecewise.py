"""Maximum likelihood with piecewise-constant baseline hazards, for any mix of imperfect records."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._base import Array, NoSolutionError
from frequentist._effects import Effects, Regression
from frequentist._factors import Factor, row_kron
from frequentist._full_likelihood import Classes, Mixture, maximise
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
    """Maximise the full likelihood, summed over each case's true cause and each subject's true
    class.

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
    model, record, prior = problem.model, problem.record, problem.mixture.prior
    events = sum_by(
        problem.cell[sets.cases],
        np.ones((sets.cases.size, 1)),
        problem.starts.size,
        sets.case_weights,
    )
    exposure = sets.weights @ problem.exposure
    typical = sets.weights.sum() / sets.repeats.sum()  # the weight of one subject
    crude = np.log(
        (events[:, 0] + 0.1 * typical) / np.where(exposure > 0, exposure, 1.0) / model.causes
    )
    tied = problem.basis.shape[1] - problem.n_groups * crude.size
    start = np.r_[
        np.zeros(model.size),
        np.tile(crude, problem.n_groups),
        np.zeros(tied),
        record.start,
        prior.start,
    ]
    used = np.abs(problem.basis).T @ np.tile(exposure, model.causes) > 0
    free = np.r_[np.ones(model.size, dtype=bool), used, record.free, prior.free]
    outside = scipy.linalg.block_diag(
        np.zeros((model.size + used.size,) * 2), record.outside, prior.outside
    )
    scale = np.r_[model.scale, np.ones(start.size - model.size)]
    may_vanish = (
        np.r_[np.zeros(model.size), np.ones(used.size), np.zeros(record.free.size), prior.free] > 0
    )
    found = maximise(problem, start, scale, free, outside, may_vanish, typical)
    # A coefficient that runs off to infinity takes some baselines with it. Those are then held,
    # which can stall it.
    variance = np.diag(found.sandwich.covariance(found.information))[: model.size]
    if np.any(lost := (variance * model.scale**2 * typical > _UNDETERMINED**2) | (variance < 0)):
        raise NoSolutionError(
            "The data do not determine a finite value.", np.flatnonzero(lost).tolist()
        )

    def hazards() -> Hazards:
        increments = (
            np.exp(problem.log_hazard(found.parameters)).T
            * (problem.ends - problem.starts)[:, None]
        )
        jacobian = np.zeros((*increments.shape, start.size))
        by_cause = problem.basis.toarray().reshape(model.causes, len(increments), -1)
        jacobian[:, :, problem.of_baseline] = increments[:, :, None] * by_cause.transpose(1, 0, 2)
        return Hazards(
            problem.ends, problem.strata, increments, model.centre, jacobian, starts=problem.starts
        )

    return found.sandwich.result(
        sets,
        found.parameters,
        model.size,
        found.scores,
        found.information,
        hazards,
        found.log_likelihood,
        problem.causes(found.parameters),
        problem.classes,
    )


class PiecewiseLikelihood:
    """The log-likelihood and its analytic gradient. A *cell* is one interval of one stratum."""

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
        self.model = Regression(
            np.asarray(x)[:, None] if classes is None else x, sets.weights, causes, effects
        )
        interior = np.asarray(cuts, dtype=float)
        edges = np.r_[sets.entry.min(), interior, sets.time.max()]
        self.starts = np.tile(edges[:-1], sets.n_strata)
        self.ends = np.tile(edges[1:], sets.n_strata)
        self.strata = np.repeat(np.arange(sets.n_strata), interior.size + 1)
        self.cell = sets.strata * (interior.size + 1) + interior.searchsorted(sets.time)
        overlap = np.minimum(sets.time[:, None], self.ends) - np.maximum(
            sets.entry[:, None], self.starts
        )
        self.exposure = np.maximum(overlap, 0) * (sets.strata[:, None] == self.strata)  # (n, cells)

        groups = np.arange(causes) if ratio is None else np.zeros(causes, dtype=int)
        groups = groups if ratio is None or ratio.groups is None else ratio.groups
        self.n_groups = int(groups.max()) + 1
        blocks = [
            scipy.sparse.kron(
                np.eye(self.n_groups)[groups], scipy.sparse.eye_array(self.starts.size)
            )
        ]
        if ratio is not None:
            design = np.eye(causes)[:, 1:] if ratio.design is None else ratio.design
            over_time = ratio.basis(sets, (self.starts + self.ends) / 2, self.strata)
            blocks.append(
                row_kron(
                    np.tile(over_time, (causes, 1)), np.repeat(design, self.starts.size, axis=0)
                )
            )
        self.basis = scipy.sparse.hstack(
            [scipy.sparse.csr_array(block) for block in blocks], format="csr"
        )
        self.of_baseline = slice(self.model.size, self.model.size + self.basis.shape[1])

    def log_hazard(self, parameters: Array) -> Array:
        """(K, cells)."""
        return (self.basis @ parameters[self.of_baseline]).reshape(self.model.causes, -1)

    def causes(self, parameters: Array) -> Array:
        """Each case's true cause, given its record."""
        return self.record.table(
            self._evaluate(parameters, False)[2] / self.sets.case_weights[self.record.unit]
        )

    def classes(self, parameters: Array) -> Array:
        """Each subject's class, given its recorded covariates."""
        return self.mixture.probabilities(
            parameters[self.of_baseline.stop + self.record.start.size :]
        )

    def __call__(self, parameters: Array, each: bool) -> tuple[float, Array]:
        return self._evaluate(parameters, each)[:2]

    def _evaluate(self, parameters: Array, each: bool) -> tuple[float, Array, Array]:
        sets, model, record = self.sets, self.model, self.record
        of_record, of_classes = np.split(parameters[self.of_baseline.stop :], [record.start.size])
        log_hazard = self.log_hazard(parameters)
        hazard = np.exp(log_hazard)
        rows, classes, width = model.x.shape
        x = model.x.reshape(rows * classes, width)
        linear = (x @ model.beta(parameters[: model.size])).reshape(rows, classes, -1)
        risk = np.exp(linear)
        expected = risk * (self.exposure @ hazard.T)[:, None, :]
        by_row = -expected.sum(axis=2)

        row, cause = sets.cases[record.unit], record.state
        terms = record.terms(of_record)
        shares = np.empty((row.size, classes))
        for c in range(classes):
            log, shares[:, c] = record.marginalise(
                terms.log + log_hazard[cause, self.cell[row]] + linear[row, c, cause]
            )
            by_row[sets.cases, c] += log
        total, posterior, class_gradient = self.mixture.mix(of_classes, by_row, each)

        shares *= posterior[row]
        events = shares.sum(axis=1)
        residual = -expected * posterior[:, :, None]
        residual[row, :, cause] += shares
        at_risk = np.einsum("nck,nc->nk", risk, posterior)
        event_cell = cause * self.starts.size + self.cell[row]
        column, loading = model.effects.column, model.effects.loading
        if not each:
            of_beta = x.T @ residual.reshape(rows * classes, -1)
            of_hazard = (
                np.bincount(event_cell, events, hazard.size)
                - (hazard * (at_risk.T @ self.exposure)).ravel()
            )
            parts = [
                (of_beta[column] * loading).sum(axis=1),
                self.basis.T @ of_hazard,
                events @ terms.gradient,
            ]
            return total, np.concatenate([*parts, class_gradient]), events
        of_coefficients = np.einsum("ncj,ncj->nj", model.x[:, :, column], residual @ loading.T)
        of_baseline = scipy.sparse.csr_array(
            sum_by(row, self.basis[event_cell], rows, events)
        ).toarray()
        for k, cells in enumerate(np.arange(hazard.size).reshape(hazard.shape)):
            of_baseline -= (at_risk[:, [k]] * self.exposure * hazard[k]) @ self.basis[cells]
        by_rows = np.hstack(
            [of_coefficients, of_baseline, sum_by(row, terms.gradient, rows, events)]
        )
        return (
            total,
            np.hstack([sum_by(sets.subject, by_rows, sets.n_subjects), class_gradient]),
            events,
        )
