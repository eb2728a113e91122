"""Baseline hazards, with what the delta method needs to put errors on any curve built from them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from frequentist._base import Array


@dataclass(frozen=True)
class Jumps:
    """What each case adds to a Breslow baseline directly, and to the parameters through its
    score.
    """

    slot: Array  # (E,)
    sizes: Array  # (E, K)
    influence: Array  # (E, parameters)


@dataclass(frozen=True)
class Hazards:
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
        """(B, K): the increments over `(0, edges[0]]`, `(edges[0], edges[1]]` and so on."""
        return self._shares(edges, stratum) @ self.increments

    def after(self, start: float) -> Hazards:
        """The same hazards, but zero up to and including `start`."""
        kept = 1.0 * (self.times > start)
        starts = self.starts
        if starts is not None:
            starts = np.where(self.times > start, np.maximum(starts, start), starts)
            kept *= (self.times - starts) / (self.times - self.starts)
        jumps = self.jumps and replace(
            self.jumps, sizes=self.jumps.sizes * kept[self.jumps.slot, None]
        )
        increments = self.increments * kept[:, None]
        jacobian = self.jacobian * kept[:, None, None]
        whole = self.direct
        chances = self.chances and self.chances.after(start)
        direct = None if whole is None else lambda slopes: whole(slopes * kept[:, None, None])
        return Hazards(
            self.times,
            self.strata,
            increments,
            self.centre,
            jacobian,
            jumps,
            starts,
            direct,
            chances,
        )

    def _shares(self, edges: Array, stratum: int) -> scipy.sparse.csc_array:
        if self.starts is not None:
            elapsed = np.clip((edges[:, None] - self.starts) / (self.times - self.starts), 0, 1)
            return scipy.sparse.csc_array(
                np.diff(elapsed, axis=0, prepend=0) * (self.strata == stratum)
            )
        mine = np.flatnonzero((self.strata == stratum) & (self.times <= edges[-1]))
        bins = edges.searchsorted(self.times[mine])
        return scipy.sparse.csc_array(
            (np.ones(mine.size), (bins, mine)), (edges.size, self.times.size)
        )

    def binned(self, edges: Array, stratum: int = 0) -> BinnedHazards:
        """The increments of `over`, with what their model-based variance needs if there are no
        weights or clusters.
        """
        share = self._shares(edges, stratum)
        _, causes, size = self.jacobian.shape
        jacobian = (share @ self.jacobian.reshape(self.times.size, -1)).reshape(
            edges.size, causes, size
        )
        own = np.zeros((edges.size, causes, causes))
        cross = np.zeros(jacobian.shape)
        if self.jumps is not None:
            cases = share[:, self.jumps.slot]
            for cause, sizes in enumerate(self.jumps.sizes.T):
                own[:, cause] = cases @ (sizes[:, None] * self.jumps.sizes)
                cross[:, cause] = cases @ (sizes[:, None] * self.jumps.influence)
        return BinnedHazards(share @ self.increments, jacobian, own, cross)


@dataclass(frozen=True)
class BinnedHazards:
    increments: Array  # (B, K)
    _jacobian: Array
    _own: Array
    _cross: Array

    def linearise(self, slope: Array) -> tuple[float, Array, Array]:
        """The parts of the variance of a quantity whose derivative in the increments is `slope` (B,
        K).

        Returns its variance at known parameters, its derivative in the parameters through the
        increments, and the covariance of the first part with the parameters.
        """
        own = float(np.sum(slope[:, None, :] @ self._own @ slope[:, :, None]))
        return own, np.tensordot(slope, self._jacobian), np.tensordot(slope, self._cross)
