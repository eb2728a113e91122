"""How rough a baseline hazard is, learnt from a table of events and exposure by empirical Bayes.

The working model for row g of the table is

    events_gj ~ Poisson(exposure_gj * exp(f_gj))
    f_g = smooth_g + steps @ jump_g,    jump_gm ~ Normal(0, v_m)

The variances v_m are inverse gamma about `scale^2 * share_m`. So the jumps are Student's t: one
sharp turn gets a large variance of its own, and leaves the rest of the curve smooth. The variances
and the scale are set to the mode of their posterior, with f integrated out by Laplace's method,
using MacKay's (1992) fixed-point updates.

They are then held fixed. Sampling them would turn a nearly normal posterior into a funnel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescr.support.arrays import Array

TAILS = 2.0  # the jumps' degrees of freedom
_ROUNDS, _LARGEST_JUMP = 30, 4.0  # fixed-point updates, and the largest s.d. of a jump


class WalkSteps(NamedTuple):
    """The part of a prior whose size is to be learnt."""

    steps: Array  # (columns, m): what each jump adds to each column of the table
    shares: Array  # (m,) of the squared scale, for each jump
    typical: float  # the scale's prior mean; its prior is exponential
    least: float  # no jump's variance falls below what this scale gives it

    def covariance(self, variances: Array) -> Array:
        """Return the walk's covariance (columns, columns), given its jumps' `variances` (m,)."""
        return (self.steps * variances) @ self.steps.T


def learn_variances(events: Array, exposure: Array, smooth: Array, jumps: WalkSteps) -> Array:
    """Estimate the jumps' variances (m,), which the rows of `events` and `exposure` share.

    Both are (rows, columns). `smooth` is the covariance of the rest of f, and must leave its level
    free. See "The baseline hazards" in docs/methods.md.
    """
    floor = jumps.least**2 * jumps.shares
    informative = events.sum(axis=1) > 0
    if not informative.any() or not floor.size:
        return floor
    events, exposure = events[informative], exposure[informative]
    exposure = exposure * (events.sum(axis=1) / exposure.sum(axis=1))[:, None]
    log_rate = np.log((events + 1) / (exposure + 1))
    scale = 3 * jumps.typical  # from a rough start sharp turns are seen, and the rest shrinks back
    variances = scale**2 * jumps.shares
    for _ in range(_ROUNDS):
        covariance = smooth + jumps.covariance(variances)
        expected = exposure * np.exp(log_rate)
        root = np.sqrt(expected)[:, :, None]

        # One Newton step for f. The working response has precision inv(covariance + 1 / expected).
        balanced = np.eye(len(smooth)) + root * covariance * root.mT
        precision = root * np.linalg.inv(balanced) * root.mT
        response = expected * log_rate + events - expected
        pull = response - (precision @ (response @ covariance)[:, :, None])[:, :, 0]
        log_rate += np.clip(pull @ covariance - log_rate, -2, 2)

        squares = ((variances * (pull @ jumps.steps)) ** 2).sum(axis=0)  # of the posterior means
        # How far the data determine each jump: from 0 to 1 for each row.
        determined = variances * (jumps.steps * (precision.sum(axis=0) @ jumps.steps)).sum(axis=0)
        growth = (np.sum(squares / variances) + 1) / (determined.sum() + scale / jumps.typical)
        scale = max(scale * np.sqrt(growth), jumps.least)
        variances = (squares + TAILS * scale**2 * jumps.shares) / (determined + TAILS)
        variances = np.maximum(np.minimum(variances, _LARGEST_JUMP**2), floor)
    return variances
