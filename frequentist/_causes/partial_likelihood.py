"""The parts of a partial likelihood whose baseline hazards are tied together by a parametric ratio.

Cause k has hazard `h0(t) alpha_k(t) exp(x'beta_k)`. The parameters are the coefficients, then the
ratio's, then the factors'. Ha's profile likelihood and the estimators of Dewanji, Goetghebeur and
Ryan, Chatterjee et al. and Nevo et al. differ only in the factors of the numerator and the
causes that the denominator sums. The letters of shapes are listed in `frequentist/__init__.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from frequentist._core.base import Array, InputError
from frequentist._core.effects import CentredDesign, Effects
from frequentist._core.hazards import Hazards, Jumps
from frequentist._core.risk_sets import Kernel, RiskSets, repeated_quantile, sum_by
from frequentist._likelihood.factors import Factor, row_kron
from frequentist._likelihood.product import Product

_BLOCK = 100_000  # risk scores made at once


@dataclass(frozen=True)
class Ratio:
    """The log ratio of each cause's baseline hazard to the first cause's.

    Attributes:
        time: `"constant"`, `"log"` (linear in log time) or `"piecewise"`.
        design: (K, a) log-linear design without an intercept, Chatterjee's A. By default, one
            column for each cause after the first.
        cuts: For `"piecewise"`. By default the tertiles of the event times.
        by_stratum: Give each stratum its own ratio.
        groups: (K,) numbers from 0. Causes in different groups have unrelated baselines, and
            `design` must then hold contrasts within groups only. No case's possible causes may span
            two groups.
    """

    time: str = "constant"
    design: Array | None = None
    cuts: Sequence[float] | None = None
    by_stratum: bool = True
    groups: Array | None = None

    def basis(self, sets: RiskSets, times: Array, strata: Array) -> Array:
        """Return the functions (len(times), q) of time and stratum that span a log ratio."""
        if self.time == "constant":
            basis = np.ones((times.size, 1))
        elif self.time == "log":
            log_time = np.log(times) - np.log(sets.time[sets.cases]).mean()
            basis = np.column_stack([np.ones(times.size), log_time])
        elif self.time == "piecewise":
            cuts = _tertiles(sets) if self.cuts is None else np.asarray(self.cuts)
            basis = np.eye(cuts.size + 1)[cuts.searchsorted(times)]
        else:
            raise InputError(
                f"The ratio must be 'constant', 'log' or 'piecewise', not {self.time!r}."
            )
        return row_kron(np.eye(sets.n_strata)[strata], basis) if self.by_stratum else basis


def _tertiles(sets: RiskSets) -> Array:
    """The distinct tertiles of the event times, short of the last of those times."""
    event_times = sets.time[sets.cases]
    tertiles = repeated_quantile(event_times, sets.repeats[sets.cases], [1 / 3, 2 / 3], "lower")
    return np.unique(tertiles[tertiles < event_times.max()])


class LogTerms(NamedTuple):
    """A weighted sum of log terms over the cases, each case's gradient, and the summed Hessian."""

    log: float
    gradients: Array
    hessian: Array


class Numerator(NamedTuple):
    part: LogTerms
    causes: Array  # (E, K) each cause's share of a case's numerator


class PartialLikelihood:
    """The data of a partial likelihood, and the layout and starting values of its parameters.

    Attributes:
        model: The covariates' design, centred.
        start, free: Each parameter's starting value, and whether it is estimated here.
        outside: The covariance of those that were estimated elsewhere, and are held fixed.
    """

    def __init__(
        self,
        sets: RiskSets,
        x: ArrayLike,
        possible: ArrayLike,
        factors: Sequence[Factor],
        effects: Effects | None,
        ratio: Ratio,
        centre: Array | None = None,
    ) -> None:
        self.sets = sets
        self.record = record_factor(sets, possible, factors)
        self.n_causes = np.shape(possible)[1]
        self.model = CentredDesign(x, sets.weights, self.n_causes, effects, centre)
        self.maps = np.stack([self.model.to_cause(k) for k in range(self.n_causes)])  # (K, P, C)
        self.cause_contrasts = (
            np.eye(self.n_causes)[:, 1:] if ratio.design is None else ratio.design
        )
        basis = ratio.basis(sets, sets.times, sets.time_strata)
        self.basis = basis[:, basis.any(axis=0)]
        self.groups = np.zeros(self.n_causes, dtype=int) if ratio.groups is None else ratio.groups
        case_group = np.zeros(sets.cases.size, dtype=int)
        case_group[self.record.unit] = self.groups[self.record.state]
        if np.any(case_group[self.record.unit] != self.groups[self.record.state]):
            raise InputError("A case's possible causes span two groups of the ratio.")
        self.summed_causes = (
            case_group[:, None] == self.groups
        )  # (E, K) the full denominator's causes
        self.hazard_size = self.model.size + self.basis.shape[1] * self.cause_contrasts.shape[1]
        self.start = np.r_[np.zeros(self.hazard_size), self.record.start]
        self.free = np.r_[np.ones(self.hazard_size, dtype=bool), self.record.free]
        self.outside = np.pad(self.record.outside, (self.hazard_size, 0))
        self.scale = np.r_[self.model.scale, np.ones(self.start.size - self.model.size)]

    def ratio_terms(self, cause: int) -> Array:
        """Return the derivative (D, q a) of one cause's log ratio in the ratio's parameters."""
        return (self.basis[:, :, None] * self.cause_contrasts[cause]).reshape(len(self.basis), -1)


def record_factor(sets: RiskSets, possible: ArrayLike, factors: Sequence[Factor]) -> Product:
    """Return w_ik: the product of `possible` (E, K) and `factors`. Every case needs a cause."""
    weights, cases = np.asarray(possible), sets.cases.size
    if weights.ndim != 2 or len(weights) != cases:
        raise InputError(
            f"possible must have a row for each of the {cases} cases and a column per cause."
        )
    record = Product(weights, factors)
    if record.impossible.size:
        rows = sets.cases[record.impossible[:5]].tolist()
        raise InputError(f"No cause is possible for the events in rows {rows}.")
    return record


class LikelihoodAtPoint:
    """A partial likelihood at given parameters.

    Risk scores are made a few causes at a time, to save memory.
    """

    def __init__(self, problem: PartialLikelihood, parameters: Array) -> None:
        self.problem = problem
        self.parameters = parameters
        self.sets = problem.sets
        self.model = problem.model
        self.beta = self.model.beta(parameters[: self.model.size])
        xi = parameters[self.model.size : problem.hazard_size].reshape(problem.basis.shape[1], -1)
        self.log_ratio = problem.basis @ xi @ problem.cause_contrasts.T  # log alpha (D, K)
        width = max(1, _BLOCK // self.sets.size)
        self.blocks = [slice(start, start + width) for start in range(0, problem.n_causes, width)]

    def risks(self, causes: slice) -> Array:
        """Return the relative risks (causes, n) of some of the causes."""
        return self.model.risks(self.beta[:, causes])

    def totals(self, kernel: Kernel | None = None) -> Array:
        """Return each cause's risk-set sums S0 and S1, (K, D, 1 + P)."""
        risks = (risk for block in self.blocks for risk in self.risks(block))
        return np.stack([self.sets.total(risk, self.model.augmented, kernel) for risk in risks])

    def numerator(self) -> Numerator:
        """The log hazard of each case's record, up to the common baseline."""
        problem, sets, effects = self.problem, self.sets, self.model.effects
        record, hazard_size = problem.record, problem.hazard_size
        # One pair for each case and each cause that it could truly have.
        case, cause = record.unit, record.state
        x = self.model.x[sets.cases[case]]
        slot = sets.slot[case]
        factors = record.terms(self.parameters[hazard_size:])  # log f
        of_beta = x[:, effects.column] * effects.loading.T[cause]
        of_hazard = np.hstack(
            [of_beta, row_kron(problem.basis[slot], problem.cause_contrasts[cause])]
        )
        # log sum_k f_ik alpha_k r_ik, and each pair's share of that sum
        log, share = record.marginalise(of_hazard @ self.parameters[:hazard_size] + factors.log)
        slopes = np.hstack([of_hazard, factors.gradient])
        gradients = sum_by(case, slopes, sets.cases.size, share)
        weights = sets.case_weights[case] * share
        hessian = (slopes.T * weights) @ slopes - (gradients.T * sets.case_weights) @ gradients
        if factors.curvature is not None:
            hessian[hazard_size:, hazard_size:] -= factors.curvature(weights)
        part = LogTerms(float(sets.case_weights @ log), gradients, hessian)
        return Numerator(part, record.table(share))


class _GroupHazard(NamedTuple):
    causes: Array
    kernel: Kernel  # sum_k alpha_k(t) r_ik over those causes


class Denominator:
    """The hazard of each case's `summed_causes` (E, K), summed over its risk set.

    An empty row leaves a case out.
    """

    def __init__(
        self,
        point: LikelihoodAtPoint,
        summed_causes: Array,
        totals: Array,
        kernel: Kernel | None = None,
    ) -> None:
        self.point = point
        self.totals = totals
        self.kernel = kernel
        problem, sets = point.problem, point.sets
        ratio = summed_causes * np.exp(point.log_ratio)[sets.slot]  # alpha_k(t_i) (E, K)
        mass = ratio * totals[:, sets.slot, 0].T  # alpha_k S0_k (E, K)
        self.total = np.where(summed_causes.any(axis=1), mass.sum(axis=1), 1.0)  # S0 (E,)
        # (E, K): what a case of weight 1 adds to each baseline
        self.jump_per_case = ratio / self.total[:, None]
        self.increments = sets.by_time(self.jump_per_case)
        weighted = totals[:, sets.slot, 1:] * self.jump_per_case.T[:, :, None]
        of_coefficients = np.tensordot(weighted, problem.maps, axes=([0, 2], [0, 1]))
        of_ratio = row_kron(
            problem.basis[sets.slot], (mass / self.total[:, None]) @ problem.cause_contrasts
        )
        self.means = np.hstack([of_coefficients, of_ratio])  # (E, hazard_size)

    def log_terms(self, *, ratio_only: bool = False) -> LogTerms:
        """The sum of log S0 over the cases, with its derivatives.

        `ratio_only` leaves out the costly block of the Hessian that is in the coefficients alone.
        """
        problem, sets, model = self.point.problem, self.point.sets, self.point.model
        hessian = -(self.means.T * sets.case_weights) @ self.means
        theta, xi = slice(model.size), slice(model.size, None)
        # Each cause's S0 and S1 times its increments, to be summed with the ratio's basis in time.
        mass = self.totals * self.increments.T[:, :, None]
        moments = problem.basis.T @ mass[:, :, 1:] @ problem.maps
        mixed = np.einsum("kqc,ka->cqa", moments, problem.cause_contrasts).reshape(
            hessian[theta, xi].shape
        )
        hessian[theta, xi] += mixed
        hessian[xi, theta] += mixed.T
        squares = (problem.basis.T * mass[:, None, :, 0]) @ problem.basis  # (K, q, q)
        pairs = (
            problem.cause_contrasts[:, :, None] * problem.cause_contrasts[:, None, :]
        )  # (K, a, a)
        in_ratio = np.tensordot(squares, pairs, (0, 0)).transpose(0, 2, 1, 3)  # (q, a, q, a)
        hessian[xi, xi] += in_ratio.reshape(hessian[xi, xi].shape)
        if not ratio_only:
            self._add_second_moments(hessian[theta, theta])
        extra = problem.start.size - problem.hazard_size
        log = float(sets.case_weights @ np.log(self.total))
        return LogTerms(log, np.pad(self.means, ((0, 0), (0, extra))), np.pad(hessian, (0, extra)))

    def _add_second_moments(self, hessian: Array) -> None:
        """Add the cases' sum of S2 / S0 to the coefficients' `hessian` (C, C), in place."""
        point, sets = self.point, self.point.sets
        for block in point.blocks:
            increments = self.increments[:, block]
            expected = point.risks(block) * sets.accumulate(increments, self.kernel).T
            maps = point.problem.maps[block]
            for weights, to_cause in zip(expected * sets.weights, maps, strict=True):
                hessian += to_cause.T @ point.model.gram(weights) @ to_cause

    def compensator(self, columns: slice, kernel: Kernel | None) -> Array:
        """Return what each row's time at risk takes from the hazards' score, (n, columns)."""
        point, sets, model = self.point, self.point.sets, self.point.model
        total = np.zeros((sets.size, self.means[:, columns].shape[1]))
        ratio_columns = ((0, 0), (0, self.means.shape[1] - model.size))
        for k in range(point.problem.n_causes):
            jump = self.increments[:, [k]]
            sums = sets.accumulate(np.column_stack([jump, self._slopes(k)[:, columns]]), kernel)
            to_cause = np.pad(model.to_cause(k), ratio_columns)[:, columns]
            cause = slice(k, k + 1)
            total += point.risks(cause).T * (sums[:, 1:] + (sums[:, :1] * model.x) @ to_cause)
        return total

    def _slopes(self, cause: int) -> Array:
        """Return the derivative (D, hazard_size) of one cause's baseline increments."""
        slopes = -self.point.sets.by_time(self.jump_per_case[:, [cause]] * self.means)
        xi = slice(self.point.model.size, None)
        slopes[:, xi] += self.increments[:, [cause]] * self.point.problem.ratio_terms(cause)
        return slopes

    def hazards(self, case_influence: Array) -> Hazards:
        """Breslow baselines. `case_influence` is (E, parameters), for a case of weight 1."""
        sets = self.point.sets
        weights = sets.case_weights[:, None]
        jacobian = np.zeros((*self.increments.shape, case_influence.shape[1]))
        for k in range(self.point.problem.n_causes):
            jacobian[:, k, : self.means.shape[1]] = self._slopes(k)
        jumps = Jumps(sets.slot, weights * self.jump_per_case, weights * case_influence)
        times, strata, centre = sets.times, sets.time_strata, self.point.model.centre
        return Hazards(times, strata, self.increments, centre, jacobian, jumps, direct=self._direct)

    def _direct(self, slopes: Array) -> Array:
        """Compute `Hazards.direct`, assuming that a case's denominator sums its group's causes."""
        problem, sets = self.point.problem, self.point.sets
        by_case = np.einsum("ek,ekm->em", self.jump_per_case, slopes[sets.slot])
        derivative = np.zeros((sets.size, slopes.shape[2]))
        derivative[sets.cases] = by_case
        for causes, kernel in self._relative_hazards:
            in_group = problem.summed_causes[:, causes[0]] / self.total
            derivative -= sets.accumulate(sets.by_time(in_group[:, None] * by_case), kernel)
        return sets.by_subject(derivative)

    @cached_property
    def _relative_hazards(self) -> list[_GroupHazard]:
        """The sum over k of alpha_k(t) r_ik, for each group of causes.

        The ratios have a low rank, however many the subtypes.
        """
        groups = self.point.problem.groups
        hazards = []
        for group in np.unique(groups):
            causes = np.flatnonzero(groups == group)
            ratio = np.exp(self.point.log_ratio[:, causes])  # alpha (D, causes)
            of_time, singular, of_cause = np.linalg.svd(ratio, full_matrices=False)
            kept = singular > 1e-12 * singular[0]
            risks = self.point.model.risks(self.point.beta[:, causes])
            kernel = Kernel(rows=(of_cause[kept] @ risks).T, times=(of_time * singular)[:, kept])
            hazards.append(_GroupHazard(causes, kernel))
        return hazards
