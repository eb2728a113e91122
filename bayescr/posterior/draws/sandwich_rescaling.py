"""Draws that respect sampling weights and clusters (Williams and Savitsky 2021).

In the whitened coordinates z the weighted posterior has curvature I, of which the prior gives P.
With S the clusters' scores, the variance under the design is V = P + S'S: the likelihood's share is
replaced by the sandwich, and the prior's is kept. Each draw's departure from the centre is
multiplied by the symmetric root of V.
"""

from __future__ import annotations

import numpy as np
import scipy
import xarray as xr

from bayescr.posterior.density import Density
from bayescr.posterior.draws import by_subject, trace
from bayescr.posterior.draws.flat_draws import FlatDraws
from bayescr.posterior.draws.whitening import GroupWhitening, Whitening
from bayescr.support.arrays import Array

GROUP = "design"  # of the tree, which a rescaled posterior has
_STEP = 1e-5  # of a numerical derivative in z
_DRAWS_EACH = 20  # for each term of the regression that follows the bias parameters


def rescale(
    density: Density,
    tree: xr.DataTree,
    theta: Array,
    centre: Whitening,
    whitening_of: GroupWhitening,
) -> None:
    """Rescale the tree's posterior to the sandwich variance, and add what `SamplingError` needs.

    `theta` is (chain, draw, element). A wider log hazard has a larger mean hazard, so each log
    baseline is lowered by half its gain in variance, which keeps the curves in place. See "Weights
    and clusters" in docs/methods.md.
    """
    origin, axes = centre
    steps = trace.natural_draws(density, np.vstack([origin, origin + _STEP * axes.T])[None])
    scores = cluster_scores(density, FlatDraws.of(steps))  # S
    of_prior = (axes.T * density.parameters.prior_table().curvature(origin)) @ axes  # P
    variances, directions = np.linalg.eigh(of_prior + scores.T @ scores)  # of V
    spread = np.sqrt(np.maximum(variances, 1e-12))

    theta, stats = theta.copy(), tree["sample_stats"]
    group = stats["cut_group"].values[0] if "cut_group" in stats else np.zeros(theta.shape[1], int)
    by_group = [(whitening_of(number), group == number) for number in range(group.max() + 1)]
    z = np.empty((*theta.shape[:2], axes.shape[1]))
    for whitening, chosen in by_group:
        z[:, chosen] = (theta[:, chosen] - whitening.origin) @ np.linalg.pinv(whitening.axes).T
    departure = z - _centres(density, centre, z.reshape(-1, z.shape[2])).reshape(z.shape)
    change = departure @ (directions * (spread - 1)) @ directions.T
    for whitening, chosen in by_group:
        theta[:, chosen] += change[:, chosen] @ whitening.axes.T

    posterior = trace.natural_draws(density, theta)
    before = tree["posterior"]["log_baseline"].var(("chain", "draw"))
    posterior["log_baseline"] -= (posterior["log_baseline"].var(("chain", "draw")) - before) / 2
    tree["posterior"] = posterior

    multiplier = departure @ (directions / spread) @ directions.T
    design = steps.isel(chain=0, drop=True).rename(draw="point")
    design["multiplier"] = (("chain", "draw", "axis"), multiplier)
    drawn = {name: posterior[name] for name in ("chain", "draw")}
    tree[GROUP] = design.assign_coords(drawn).assign_coords(axis=design["point"].values[1:])


def cluster_scores(density: Density, steps: FlatDraws) -> Array:
    """Return the centred scores S, (clusters, axes), by forward differences.

    `steps` are the mode, and a step from it along each axis.
    """
    at_point = by_subject.cluster_log_likelihoods(density, steps)
    at_mode = at_point(0)
    scores = np.column_stack([(at_point(step) - at_mode) / _STEP for step in range(1, len(steps))])
    return scores - scores.mean(axis=0)


def _centres(density: Density, whitening: Whitening, z: Array) -> Array:
    """Return each draw's centre, (draws, axes): the mean, as a regression on bias parameters.

    The bend that follows the bias parameters must not be stretched.
    """
    mean, of_bias = z.mean(axis=0), whitening.axes[density.parameters.bias]
    moving = of_bias.any(axis=1)
    if not moving.any() or len(z) < _DRAWS_EACH * 3 * moving.sum():
        return np.broadcast_to(mean, z.shape)
    bias = whitening.place(z)[:, density.parameters.bias][:, moving]
    terms = np.hstack([bias, scipy.special.expit(bias), scipy.special.expit(bias) ** 2])
    terms -= terms.mean(axis=0)
    along = scipy.linalg.orth(of_bias.T)
    across = (z - mean) - (z - mean) @ along @ along.T
    return mean + terms @ np.linalg.lstsq(terms, across, rcond=1e-8)[0]


class SamplingError:
    """The error in an average over the cohort that comes from who was sampled, draw by draw.

    Think of each draw as made by a standard normal multiplier on each cluster. The part of those
    multipliers that the draw reveals carries the correlation with the parameters.
    """

    def __init__(self, density: Density, design: xr.Dataset) -> None:
        follow_up = density.cohort.follow_up
        steps = design.drop_dims(["chain", "draw"]).rename(point="draw").expand_dims("chain")
        self._subjects = follow_up.take(follow_up.first_rows)
        self._scores = cluster_scores(density, FlatDraws.of(steps))
        self._multiplier = design["multiplier"].values.reshape(-1, self._scores.shape[1])

    def __call__(self, influence: Array) -> tuple[Array, Array, Array]:
        """Split the sampling error into what each draw reveals and the rest.

        `influence` (subjects, quantities) is each subject's, through its own covariates.

        Returns:
            The influence by cluster, the error that each draw reveals, and the s.d. of the rest.
        """
        by_cluster = self._subjects.by_cluster(influence)
        revealed = self._multiplier @ (self._scores.T @ by_cluster)
        unexplained = np.maximum((by_cluster**2).sum(axis=0) - revealed.var(axis=0), 0)
        return by_cluster, revealed, np.sqrt(unexplained)
