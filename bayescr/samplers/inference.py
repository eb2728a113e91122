"""Drawing from the joint or the cut posterior, by a given method."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescr.arrays import Array
from bayescr.posterior import rescaling, trace
from bayescr.posterior.density import Density
from bayescr.posterior.frame import Frame
from bayescr.samplers import correcting, cut
from bayescr.samplers.mode import centre_of
from bayescr.samplers.proposal import Proposal
from bayescr.samplers.ridge import Ridge
from bayescr.spec.sampling import Sampling


class Draws(NamedTuple):
    theta: Array  # (chain, draw, element)
    stats: dict[str, Array]  # (chain, draw)
    facts: dict[str, float]
    centre: Frame  # whitened at the mode, with a cut's bias parameters at their central values
    frame_of: Callable[[int], Frame]  # whitened for one `cut_group`


class _Runs(NamedTuple):
    """Each list has an array for each value of a cut, or just one. Its chains lie end to end."""

    theta: list[Array]
    stats: dict[str, list[Array]]
    facts: dict[str, float]
    ridge: Ridge | None  # of a cut
    modes: int


class _Task(NamedTuple):
    sampling: Sampling
    held: Array | None  # (values, q) of a cut's bias parameters
    sizes: Array  # the draws that are wanted for each
    rng: np.random.Generator


class Sampler:
    """Every method starts from the same mode. The random numbers start afresh for each.

    Given a point `near` the mode that is wanted, no other is looked for.
    """

    def __init__(self, density: Density, *, cut: bool, near: Array | None = None) -> None:
        self.parameters = density.parameters
        held = self.parameters.bias & cut
        self._search = near is None
        self.is_cut = bool(held.any())
        self.surface, self.mode = centre_of(density, held, near)

    def draw(self, sampling: Sampling, *, least_thinning: int = 1, give_up: bool = False) -> Draws:
        """With `give_up`, an approximation that is plainly too poor raises `ConvergenceError`."""
        rng, held = np.random.default_rng(sampling.seed), None
        group = np.zeros(sampling.draws, dtype=np.int64)  # of each draw of a chain
        if self.is_cut:
            count = cut.how_many(self.parameters, sampling, self.surface.terms > correcting.COSTLY)
            held = cut.held_values(self.parameters, count, rng)
            group = np.arange(sampling.draws) % len(held)
        task = _Task(sampling, held, np.bincount(group) * sampling.chains, rng)
        if sampling.method == "nuts":
            runs = self._by_nuts(task)
        else:
            runs = self._by_proposals(task, least_thinning, give_up)

        def arranged(by_group: list[Array]) -> Array:
            by_chain = [piece.reshape(sampling.chains, -1, *piece.shape[1:]) for piece in by_group]
            return np.concatenate(by_chain, axis=1)[:, np.argsort(np.argsort(group, kind="stable"))]

        stats = {name: arranged(values) for name, values in runs.stats.items()}
        facts = runs.facts | ({"modes": runs.modes} if runs.modes > 1 else {})
        if held is not None:
            stats["cut_group"] = np.tile(group, (sampling.chains, 1))
            facts["cut_values"] = len(held)
        centre = self.mode.frame() if runs.ridge is None else runs.ridge.centre
        return Draws(arranged(runs.theta), stats, facts, centre, self._frames(runs.ridge, held))

    def _frames(self, ridge: Ridge | None, held: Array | None) -> Callable[[int], Frame]:
        if ridge is None or held is None:
            return lambda _: self.mode.frame()
        return lambda group: ridge.frame(held[group])

    def _by_nuts(self, task: _Task) -> _Runs:
        from bayescr.samplers import nuts  # which loads PyTensor

        sampling, held, sizes, rng = task
        ridge, modes = None, 1
        if held is not None:
            ridge = Ridge(self.surface, self.mode.frame(), self.mode.information, held)
        theta, stats = nuts.draw(self.surface, self._frames(ridge, held), sizes, sampling, rng)
        if held is None and self.parameters.bias.any():  # NUTS itself would not notice another
            modes = Proposal(self.surface, self.mode, None, rng).modes
        return _Runs(theta, stats, {}, ridge, modes)

    def _by_proposals(self, task: _Task, least_thinning: int, give_up: bool) -> _Runs:
        sampling, held, sizes, rng = task
        proposal = Proposal(self.surface, self.mode, held, rng, search=self._search)
        ridge = None if held is None else proposal.peaks[0].ridge
        progress = "Drawing" if sampling.progress and self.surface.is_large else ""
        order = correcting.Order(proposal, sizes, rng, progress, give_up)
        if sampling.method == "laplace":
            theta, lp, facts = correcting.laplace(order)
            return _Runs(theta, {"lp": lp}, facts, ridge, proposal.modes)
        if held is None:  # each chain has proposals of its own
            order = order._replace(sizes=np.full(sampling.chains, sampling.draws))
        theta, lp, facts = correcting.metropolis(order, least_thinning)
        if held is None:
            theta, lp = [np.concatenate(theta)], [np.concatenate(lp)]
        never = [np.zeros(of_group.shape, dtype=bool) for of_group in lp]  # there is no trajectory
        return _Runs(theta, {"lp": lp, "diverging": never}, facts, ridge, proposal.modes)


def labelled(density: Density, draws: Draws) -> xr.DataTree:
    tree = trace.to_tree(density, draws.theta, draws.stats, draws.facts)
    if density.cohort.spec.is_complex:
        rescaling.rescale(density, tree, draws.theta, draws.centre, draws.frame_of)
    return tree
