"""Causes that are seen for some cases only, and the working models that make up for the rest.

A cause comes to light in stages, such as the certificate, a review, and the tumour's markers. At
each, with R for whether the case passed it, pi for the chance of that, y for what the later stages
make of the case, and rho for its prediction:

    weighted    R / pi * y
    augmented   rho + R / pi * (y - rho)

With one stage y is the cause's indicator, and these are the event weights of Gao and Tsiatis
(2005).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from frequentist._core.base import Array, InputError
from frequentist._core.risk_sets import RiskSets
from frequentist._core.solver import Equations, solve
from frequentist._likelihood.factors import row_kron

_RIDGE = 0.02  # in subjects. It keeps a working model finite where a level has one outcome.


@dataclass(frozen=True)
class Stage:
    """Some cases who are alike so far, of whom those `seen` reveal more.

    Attributes:
        cases: Their positions among all cases.
        seen: For each of them. Those who are not are in no later stage.
        selection: (cases, m) the design of the logit of pi, with its intercept, best standardised.
        prediction: (cases, m) that of the multinomial logit of rho.
    """

    cases: Array
    seen: Array
    selection: Array
    prediction: Array


class _Logit:
    """A multinomial logit of `shares` (cases, levels), whose rows sum to 1. `weights` may be 0."""

    def __init__(self, design: Array, shares: Array, weights: Array, ridge: float) -> None:
        self.design, self.weights, self.shares = design, weights, shares
        size, used = design.shape[1] * (shares.shape[1] - 1), weights > 0
        penalty = ridge * np.resize(np.ptp(design, axis=0) > 0, size)  # which spares an intercept
        rows, observed, weight = design[used], shares[used], weights[used]

        def system(coefficients: Array) -> Equations:
            logs = self._logs(rows, coefficients)
            chance = np.exp(logs[:, 1:])
            spread = row_kron(chance, rows)
            blocks = [(rows.T * (weight * of_level)) @ rows for of_level in chance.T]
            information = scipy.linalg.block_diag(*blocks) - (spread.T * weight) @ spread
            score = ((observed[:, 1:] - chance).T * weight) @ rows
            return Equations(
                score.ravel() - penalty * coefficients,
                information + np.diag(penalty),
                float(weight @ (observed * logs).sum(axis=1) - penalty @ coefficients**2 / 2),
            )

        coefficients = solve(system, np.zeros(size), np.ones(size))
        self.chance = np.exp(self._logs(design, coefficients))
        self._information = system(coefficients).information if size else np.zeros((0, 0))

    @staticmethod
    def _logs(design: Array, coefficients: Array) -> Array:
        logits = design @ coefficients.reshape(-1, design.shape[1]).T
        return scipy.special.log_softmax(np.pad(logits, ((0, 0), (1, 0))), axis=1)

    def response(self, slopes: Array) -> Array:
        """Turn the slopes of m quantities in `chance` into slopes in the cases' weighted `shares`.

        Both are (cases, levels, m). The first is a total, and so holds the cases' weights.
        """
        if not slopes.size or not self._information.size:
            return np.zeros(slopes.shape)
        chance = self.chance[:, :, None]
        of_logits = chance * (slopes - (chance * slopes).sum(axis=1, keepdims=True))
        total = np.einsum("np,nlm->lpm", self.design, of_logits[:, 1:], optimize=True)
        solved = np.linalg.solve(self._information, total.reshape(-1, slopes.shape[2]))
        moved = np.einsum("np,lpm->nlm", self.design, solved.reshape(total.shape), optimize=True)
        return np.pad(moved, ((0, 0), (1, 0), (0, 0)))

    def influence(self, response: Array) -> Array:
        """Return the derivatives (cases, m) in each case's log weight, given the `response`."""
        residuals = self.weights[:, None] * (self.shares - self.chance)
        return np.einsum("nl,nlm->nm", residuals, response)


class _Fitted:
    """One stage's working models. `later` (its cases, K) is y, which matters only where seen."""

    def __init__(self, stage: Stage, later: Array, sets: RiskSets, augment: bool) -> None:
        self.stage, self.later = stage, later
        self.weights = sets.case_weights[stage.cases]
        ridge = _RIDGE * float(np.median(sets.weights / sets.repeats))
        outcomes = 1.0 * np.column_stack([~stage.seen, stage.seen])
        self.selection = _Logit(stage.selection, outcomes, self.weights, ridge)
        self.inverse = stage.seen / self.selection.chance[:, 1]  # R / pi
        self.predicted, self.prediction = np.zeros(later.shape), None
        if augment:
            seen_weights = self.weights * stage.seen
            self.occurring = seen_weights @ later > 1e-9 * seen_weights.sum()
            shares = later[:, self.occurring]
            self.prediction = _Logit(stage.prediction, shares, seen_weights, ridge)
            self.predicted[:, self.occurring] = self.prediction.chance

    @property
    def shares(self) -> Array:
        """The event weights rho + R / pi * (y - rho), (cases, K). Unless augmented, rho is 0."""
        return self.predicted + self.inverse[:, None] * (self.later - self.predicted)

    def pull_back(self, slopes: Array) -> tuple[Array, Array]:
        """Return the slopes in `later` and these models' influence, from `slopes` in `shares`."""
        of_later = self.inverse[:, None, None] * slopes
        of_pi = -np.einsum("nk,nkm->nm", self.later - self.predicted, of_later)
        of_pi /= self.selection.chance[:, [1]]
        of_chances = np.stack([0 * of_pi, of_pi], axis=1)
        influence = self.selection.influence(self.selection.response(of_chances))
        if self.prediction is not None:
            response = self.prediction.response((slopes - of_later)[:, self.occurring])
            influence += self.prediction.influence(response)
            of_later[:, self.occurring] += self.prediction.weights[:, None, None] * response
        return of_later, influence


class Credit:
    """The weight with which each case counts towards each cause.

    Attributes:
        shares: (E, K). Augmented ones can be negative, and sum to 1.
    """

    def __init__(
        self, sets: RiskSets, cause: Array, stages: Sequence[Stage], augment: bool
    ) -> None:
        self.shares = np.array(cause, dtype=float)
        self._fitted: list[_Fitted] = []
        for stage in reversed(stages):
            if not stage.seen.any():
                raise InputError(
                    f"None of the {stage.cases.size} cases like that in row "
                    f"{sets.cases[stage.cases[0]]} is seen, so no case can stand for them."
                )
            if not stage.seen.all():
                self._fitted.insert(0, _Fitted(stage, self.shares[stage.cases], sets, augment))
                self.shares[stage.cases] = self._fitted[0].shares

    @property
    def represented(self) -> float:
        """The mean of R / pi, at the stage where it is furthest from 1."""
        means = (np.average(fitted.inverse, weights=fitted.weights) for fitted in self._fitted)
        return float(max(means, key=lambda mean: abs(np.log(mean)), default=1.0))

    def through_models(self, slopes: Array) -> Array:
        """Return the derivatives (E, m) in each case's log weight, through the working models.

        `slopes` (E, K, m) are m quantities' derivatives in `shares`, and are overwritten.
        """
        influence = np.zeros((len(slopes), slopes.shape[2]))
        for fitted in self._fitted:
            cases = fitted.stage.cases
            slopes[cases], more = fitted.pull_back(slopes[cases])
            influence[cases] += more
        return influence
