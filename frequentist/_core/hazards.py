"""Baseline hazards, with what the delta method needs to put errors on any curve built from them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from frequentist._core.base import Array, HoldsFunctions


@dataclass(frozen=True)
class Jumps:
    """What each case adds to a Breslow baseline directly, and to the parameters by its score."""

    slot: Array  # (E,)
    sizes: Array  # (E, K)
    influence: Array  # (E, parameters)


@dataclass(frozen=True)
class Hazards(HoldsFunctions):
    """Increments of each cause's cumulative hazard for a subject whose covariates equal `centre`.

    Attributes:
        times: (D,) where each increment ends.
        strata: (D,) its stratum.
        increments: (D, K). Those of `kullback_leibler` can be negative.
        centre: (P,) the covariates' origin.
        jacobian: (D, K, parameters) derivative of the increments.
        jumps: The cases behind a Breslow baseline.
        starts: (D,) where each increment begins, if the hazard is constant in between and not a
            step.
        direct: For a Breslow baseline. It takes the derivatives (D, K, m) of m quantities in the
            increments, and gives theirs (subjects, m) in each subject's log weight at fixed
            parameters: through its event and its place in the risk sets. `jacobian` and
            `Result.influence` give the rest.
        chances: The same baselines as chances of an event, if `increments` are not, as under
            Efron's ties.
    """

    times: Array
    strata: Array
    increments: Array
    centre: Array
    jacobian: Array
    jumps: Jumps | None = None
    starts: Array | None = None
    direct: Callable[[Array], Array] | None = None
    chances: Hazards | None = None

    def over(self, edges: Array, stratum: int = 0) -> Array:
        """Return the increments (B, K) over `(0, edges[0]]`, `(edges[0], edges[1]]` and so on."""
        return self.shares(edges, stratum) @ self.increments

    def after(self, start: float) -> Hazards:
        """The same hazards, but zero up to and including `start`."""
        kept = 1.0 * (self.times > start)
        starts = self.starts
        if starts is not None:
            starts = np.where(self.times > start, np.maximum(starts, start), starts)
            kept *= (self.times - starts) / (self.times - self.starts)
        jumps = self.jumps
        if jumps is not None:
            jumps = replace(jumps, sizes=jumps.sizes * kept[jumps.slot, None])
        whole = self.direct
        direct = None if whole is None else lambda slopes: whole(slopes * kept[:, None, None])
        return replace(
            self,
            increments=self.increments * kept[:, None],
            jacobian=self.jacobian * kept[:, None, None],
            jumps=jumps,
            starts=starts,
            direct=direct,
            chances=None if self.chances is None else self.chances.after(start),
        )

    def shares(self, edges: Array, stratum: int) -> scipy.sparse.csc_array:
        """Return the share (B, D) of each increment that falls in each bin."""
        in_stratum = self.strata == stratum
        if self.starts is not None:
            elapsed = np.clip((edges[:, None] - self.starts) / (self.times - self.starts), 0, 1)
            return scipy.sparse.csc_array(np.diff(elapsed, axis=0, prepend=0) * in_stratum)
        steps = np.flatnonzero(in_stratum & (self.times <= edges[-1]))
        bins = edges.searchsorted(self.times[steps])
        shape = (edges.size, self.times.size)
        return scipy.sparse.csc_array((np.ones(steps.size), (bins, steps)), shape)

    def binned(self, edges: Array, stratum: int = 0) -> BinnedHazards:
        """The increments of `over`, with what their model-based variance needs.

        That variance holds if there are no weights or clusters.
        """
        share = self.shares(edges, stratum)
        _, causes, size = self.jacobian.shape
        jacobian = share @ self.jacobian.reshape(self.times.size, -1)
        jacobian = jacobian.reshape(edges.size, causes, size)
        covariance = np.zeros((edges.size, causes, causes))
        cross = np.zeros(jacobian.shape)
        if self.jumps is not None:
            cases = share[:, self.jumps.slot]
            for cause, sizes in enumerate(self.jumps.sizes.T):
                covariance[:, cause] = cases @ (sizes[:, None] * self.jumps.sizes)
                cross[:, cause] = cases @ (sizes[:, None] * self.jumps.influence)
        return BinnedHazards(share @ self.increments, jacobian, covariance, cross)


@dataclass(frozen=True)
class BinnedHazards:
    """Baseline increments summed within B bins of time, with their model-based errors."""

    increments: Array  # (B, K)
    _jacobian: Array  # (B, K, parameters)
    _covariance: Array  # (B, K, K) of the increments, at known parameters
    _cross: Array  # (B, K, parameters) their covariance with the parameters

    def linearise(self, slope: Array) -> tuple[float, Array, Array]:
        """The parts of a quantity's variance, from its derivative `slope` (B, K) in the increments.

        Returns its variance at known parameters, its derivative in the parameters through the
        increments, and the covariance of the first part with the parameters.
        """
        variance = float(np.sum(slope[:, None, :] @ self._covariance @ slope[:, :, None]))
        return variance, np.tensordot(slope, self._jacobian), np.tensordot(slope, self._cross)
