"""The parts of a partial likelihood whose baseline hazards are tied together by a parametric ratio.

Cause k has hazard `h0(t) alpha_k(t) exp(x'beta_k)`. The parameters are the coefficients, then the
ratio's, then the factors'. Ha's profile likelihood and the estimators of Dewanji, Goetghebeur and
Ryan, Chatterjee et al. and Nevo et al. differ only in the factors above the line and the causes
summed below it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from frequentist._base import Array, InputError
from frequentist._effects import Effects, Regression
from frequentist._factors import Factor, Product, row_kron
from frequentist._hazards import Hazards, Jumps
from frequentist._risk_sets import Kernel, RiskSets, repeated_quantile, sum_by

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
        """(len(times), q) functions of time and stratum."""
        event_times = sets.time[sets.cases]
        if self.time == "constant":
            basis = np.ones((times.size, 1))
        elif self.time == "log":
            basis = np.column_stack(
                [np.ones(times.size), np.log(times) - np.log(event_times).mean()]
            )
        elif self.time == "piecewise":
            tertiles = np.unique(
                repeated_quantile(event_times, sets.repeats[sets.cases], [1 / 3, 2 / 3], "lower")
            )
            cuts = (
                tertiles[tertiles < event_times.max()]
                if self.cuts is None
                else np.asarray(self.cuts)
            )
            basis = np.eye(cuts.size + 1)[cuts.searchsorted(times)]
        else:
            raise InputError(
                f"The ratio must be 'constant', 'log' or 'piecewise', not {self.time!r}."
            )
        return row_kron(np.eye(sets.n_strata)[strata], basis) if self.by_stratum else basis


class Part(NamedTuple):
    """A weighted sum of log terms over the cases, with each case's gradient and the summed
    Hessian.
    """

    log: float
    gradients: Array
    hessian: Array


class PartialLikelihood:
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
        self.record = record_of(sets, possible, factors)
        self.causes = np.shape(possible)[1]
        self.model = Regression(x, sets.weights, self.causes, effects, centre)
        self.maps = np.stack([self.model.to_cause(k) for k in range(self.causes)])  # (K, P, C)
        self.design = np.eye(self.causes)[:, 1:] if ratio.design is None else ratio.design
        basis = ratio.basis(sets, sets.times, sets.time_strata)
        self.basis = basis[:, basis.any(axis=0)]
        self.groups = np.zeros(self.causes, dtype=int) if ratio.groups is None else ratio.groups
        case_group = np.zeros(sets.cases.size, dtype=int)
        case_group[self.record.unit] = self.groups[self.record.state]
        if np.any(case_group[self.record.unit] != self.groups[self.record.state]):
            raise InputError("A case's possible causes span two groups of the ratio.")
        # (E, K): the causes in the full denominator
        self.rivals = case_group[:, None] == self.groups
        self.hazard_size = self.model.size + self.basis.shape[1] * self.design.shape[1]
        self.start = np.r_[np.zeros(self.hazard_size), self.record.start]
        self.free = np.r_[np.ones(self.hazard_size, dtype=bool), self.record.free]
        self.outside = np.pad(self.record.outside, (self.hazard_size, 0))
        self.scale = np.r_[self.model.scale, np.ones(self.start.size - self.model.size)]

    def ratio_terms(self, cause: int) -> Array:
        """(D, q a): the derivative of one cause's log ratio."""
        return (self.basis[:, :, None] * self.design[cause]).reshape(len(self.basis), -1)


def record_of(sets: RiskSets, possible: ArrayLike, factors: Sequence[Factor]) -> Product:
    weights = np.asarray(possible)
    if weights.ndim != 2 or len(weights) != sets.cases.size:
        raise InputError(
            f"possible must have a row for each of the {sets.cases.size} cases and a column per "
            "cause."
        )
    record = Product(weights, factors)
    if record.impossible.size:
        raise InputError(
            "No cause is possible for the events in rows "
            f"{sets.cases[record.impossible[:5]].tolist()}."
        )
    return record


class Point:
    """A partial likelihood at given parameters.

    Risk scores are made a few causes at a time, to save memory.
    """

    def __init__(self, problem: PartialLikelihood, parameters: Array) -> None:
        self.problem = problem
        self.parameters = parameters
        self.sets = problem.sets
        self.model = problem.model
        self.beta = self.model.beta(parameters[: self.model.size])
        ratio = parameters[self.model.size : problem.hazard_size].reshape(
            problem.basis.shape[1], -1
        )
        self.log_ratio = problem.basis @ ratio @ problem.design.T  # (D, K)
        width = max(1, _BLOCK // self.sets.size)
        self.blocks = [slice(start, start + width) for start in range(0, problem.causes, width)]

    def risks(self, causes: slice) -> Array:
        """(causes, n)."""
        return self.model.risks(self.beta[:, causes])

    def totals(self, kernel: Kernel | None = None) -> Array:
        """(K, D, 1 + P): each cause's S0 and S1."""
        risks = (risk for block in self.blocks for risk in self.risks(block))
        return np.stack([self.sets.total(risk, self.model.augmented, kernel) for risk in risks])

    def numerator(self) -> tuple[Part, Array]:
        """The log hazard of each case's record, up to the common baseline, and (E, K) each cause's
        share of it.
        """
        problem, sets, effects = self.problem, self.sets, self.model.effects
        case, cause = problem.record.unit, problem.record.state
        x, slot = self.model.x[sets.cases[case]], sets.slot[case]
        factors = problem.record.terms(self.parameters[problem.hazard_size :])
        of_coefficients = x[:, effects.column] * effects.loading.T[cause]
        of_hazard = np.hstack(
            [of_coefficients, row_kron(problem.basis[slot], problem.design[cause])]
        )
        log, share = problem.record.marginalise(
            of_hazard @ self.parameters[: problem.hazard_size] + factors.log
        )
        slopes = np.hstack([of_hazard, factors.gradient])
        gradients = sum_by(case, slopes, sets.cases.size, share)
        weights = sets.case_weights[case] * share
        hessian = (slopes.T * weights) @ slopes - (gradients.T * sets.case_weights) @ gradients
        if factors.curvature is not None:
            hessian[problem.hazard_size :, problem.hazard_size :] -= factors.curvature(weights)
        return Part(float(sets.case_weights @ log), gradients, hessian), problem.record.table(share)


class Denominator:
    """For each case, the hazard of its `rivals` (E, K) summed over the risk set.

    An empty row leaves a case out.
    """

    def __init__(
        self, point: Point, rivals: Array, totals: Array, kernel: Kernel | None = None
    ) -> None:
        self.point, self.totals, self.kernel = point, totals, kernel
        problem, sets = point.problem, point.sets
        ratio = rivals * np.exp(point.log_ratio)[sets.slot]
        mass = ratio * totals[:, sets.slot, 0].T
        self.total = np.where(rivals.any(axis=1), mass.sum(axis=1), 1.0)
        # (E, K): what a case of weight 1 adds to each baseline
        self.sizes = ratio / self.total[:, None]
        self.increments = sets.by_time(self.sizes)
        weighted = totals[:, sets.slot, 1:] * self.sizes.T[:, :, None]
        of_coefficients = np.tensordot(weighted, problem.maps, axes=([0, 2], [0, 1]))
        of_ratio = row_kron(problem.basis[sets.slot], (mass / self.total[:, None]) @ problem.design)
        self.means = np.hstack([of_coefficients, of_ratio])  # (E, hazard_size)

    def part(self, *, ratio_only: bool = False) -> Part:
        """`ratio_only` leaves out the costly block of the Hessian that is in the coefficients
        alone.
        """
        problem, sets, model = self.point.problem, self.point.sets, self.point.model
        hessian = -(self.means.T * sets.case_weights) @ self.means
        theta = slice(model.size)
        xi = slice(model.size, None)
        # (K, q, 1 + P): the ratio's functions of time, summed with each cause's S0 and S1 over its
        # increments
        mass = self.totals * self.increments.T[:, :, None]
        moments = problem.basis.T @ mass[:, :, 1:] @ problem.maps
        hessian[theta, xi] += (
            mixed := np.einsum("kqc,ka->cqa", moments, problem.design).reshape(
                hessian[theta, xi].shape
            )
        )
        hessian[xi, theta] += mixed.T
        squares = (problem.basis.T * mass[:, None, :, 0]) @ problem.basis
        pairs = problem.design[:, :, None] * problem.design[:, None, :]
        hessian[xi, xi] += (
            np.tensordot(squares, pairs, (0, 0))
            .transpose(0, 2, 1, 3)
            .reshape(hessian[xi, xi].shape)
        )
        for block in [] if ratio_only else self.point.blocks:
            expected = (
                self.point.risks(block) * sets.accumulate(self.increments[:, block], self.kernel).T
            )
            for weights, to_cause in zip(expected * sets.weights, problem.maps[block], strict=True):
                hessian[theta, theta] += to_cause.T @ model.gram(weights) @ to_cause
        extra = problem.start.size - problem.hazard_size
        log = float(sets.case_weights @ np.log(self.total))
        return Part(log, np.pad(self.means, ((0, 0), (0, extra))), np.pad(hessian, (0, extra)))

    def compensator(self, columns: slice, kernel: Kernel | None) -> Array:
        """(n, columns of the hazard's parameters): what each row's time at risk takes from the
        score.
        """
        sets, model = self.point.sets, self.point.model
        total = np.zeros((sets.size, self.means[:, columns].shape[1]))
        for k in range(self.point.problem.causes):
            jump = self.increments[:, [k]]
            sums = sets.accumulate(np.column_stack([jump, self._slopes(k)[:, columns]]), kernel)
            to_cause = np.pad(model.to_cause(k), ((0, 0), (0, self.means.shape[1] - model.size)))[
                :, columns
            ]
            total += self.point.risks(slice(k, k + 1)).T * (
                sums[:, 1:] + (sums[:, :1] * model.x) @ to_cause
            )
        return total

    def _slopes(self, cause: int) -> Array:
        """(D, hazard_size): the derivative of one cause's baseline increments."""
        slopes = -self.point.sets.by_time(self.sizes[:, [cause]] * self.means)
        slopes[:, self.point.model.size :] += self.increments[
            :, [cause]
        ] * self.point.problem.ratio_terms(cause)
        return slopes

    def hazards(self, case_influence: Array) -> Hazards:
        """Breslow baselines. `case_influence` is (E, parameters), for a case of weight 1."""
        sets, weights = self.point.sets, self.point.sets.case_weights[:, None]
        jacobian = np.zeros((*self.increments.shape, case_influence.shape[1]))
        for k in range(self.point.problem.causes):
            jacobian[:, k, : self.means.shape[1]] = self._slopes(k)
        jumps = Jumps(sets.slot, weights * self.sizes, weights * case_influence)
        centre = self.point.model.centre
        return Hazards(
            sets.times,
            sets.time_strata,
            self.increments,
            centre,
            jacobian,
            jumps,
            direct=self._direct,
        )

    def _direct(self, slopes: Array) -> Array:
        """`Hazards.direct`, if each case's rivals are the causes of its group."""
        problem, sets = self.point.problem, self.point.sets
        own = np.einsum("ek,ekm->em", self.sizes, slopes[sets.slot])
        derivative = np.zeros((sets.size, slopes.shape[2]))
        derivative[sets.cases] = own
        for causes, kernel in self._relative_hazards:
            in_group = problem.rivals[:, causes[0]] / self.total
            derivative -= sets.accumulate(sets.by_time(in_group[:, None] * own), kernel)
        return sets.by_subject(derivative)

    @cached_property
    def _relative_hazards(self) -> list[tuple[Array, Kernel]]:
        """For each group of causes, sum_k alpha_k(t) r_ik.

        The ratios have a low rank, however many the subtypes.
        """
        found, groups = [], self.point.problem.groups
        for group in np.unique(groups):
            causes = np.flatnonzero(groups == group)
            times, sizes, mixes = np.linalg.svd(
                np.exp(self.point.log_ratio[:, causes]), full_matrices=False
            )
            kept = sizes > 1e-12 * sizes[0]
            risks = self.point.model.risks(self.point.beta[:, causes])
            found.append((causes, Kernel((mixes[kept] @ risks).T, (times * sizes)[:, kept])))
        return found
