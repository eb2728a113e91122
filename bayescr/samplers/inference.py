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


class Sampler:
    """Every method starts from the same mode. The random numbers start afresh for each."""

    def __init__(self, density: Density, *, cut: bool, near: Array | None = None) -> None:
        self.parameters = density.parameters
        held = self.parameters.bias & cut
        self.is_cut = bool(held.any())
        self.surface, self.mode = centre_of(density, held, near)

    def draw(self, sampling: Sampling, *, least_thinning: int = 1, give_up: bool = False) -> Draws:
        """With `give_up`, an approximation that is plainly too poor raises `ConvergenceError`."""
        rng, held = np.random.default_rng(sampling.seed), None
        group = np.zeros(sampling.draws, dtype=np.int64)  # of each draw of a chain
        if self.is_cut:
            held = cut.held_values(self.parameters, cut.how_many(self.parameters, sampling), rng)
            group = np.arange(sampling.draws) % len(held)
        sizes, centre = np.bincount(group) * sampling.chains, self.mode.frame()

        def frame_of(number: int) -> Frame:
            return centre if held is None else ridge.frame(held[number])

        if sampling.method == "nuts":
            from bayescr.samplers import nuts  # which loads PyTensor

            if held is not None:
                ridge = Ridge(self.surface, centre, self.mode.information, held)
            theta, stats = nuts.draw(self.surface, frame_of, sizes, sampling, rng)
            facts: dict[str, float] = {}
            modes = 1
            if held is None and self.parameters.bias.any():  # NUTS would not notice another
                modes = Proposal(self.surface, self.mode, None, rng).modes
        else:
            proposal = Proposal(self.surface, self.mode, held, rng)
            ridge, modes = proposal.peaks[0].ridge, proposal.modes
            progress = "Drawing" if sampling.progress and self.surface.is_large else ""
            order = correcting.Order(proposal, sizes, rng, progress, give_up)
            theta, stats, facts = self._corrected(order, sampling, least_thinning)

        def arranged(by_group: list[Array]) -> Array:
            by_chain = [piece.reshape(sampling.chains, -1, *piece.shape[1:]) for piece in by_group]
            return np.concatenate(by_chain, axis=1)[:, np.argsort(np.argsort(group, kind="stable"))]

        by_draw = {name: arranged(values) for name, values in stats.items()}
        if modes > 1:
            facts["modes"] = modes
        if self.is_cut:
            by_draw["cut_group"] = np.tile(group, (sampling.chains, 1))
            facts["cut_values"] = sizes.size
        return Draws(
            arranged(theta), by_draw, facts, ridge.centre if self.is_cut else centre, frame_of
        )

    def _corrected(
        self, order: correcting.Order, sampling: Sampling, least_thinning: int
    ) -> tuple[list[Array], dict[str, list[Array]], dict[str, float]]:
        if sampling.method == "laplace":
            theta, lp, facts = correcting.laplace(order)
            return theta, {"lp": lp}, facts
        if self.is_cut:
            theta, lp, facts = correcting.metropolis(order, least_thinning)
        else:
            chains = order._replace(sizes=np.full(sampling.chains, sampling.draws))
            theta, lp, facts = correcting.metropolis(chains, least_thinning)
            theta, lp = [np.concatenate(theta)], [np.concatenate(lp)]
        none = [np.zeros(of_group.shape, dtype=bool) for of_group in lp]  # there is no trajectory
        return theta, {"lp": lp, "diverging": none}, facts


def labelled(density: Density, draws: Draws) -> xr.DataTree:
    tree = trace.to_tree(density, draws.theta, draws.stats, draws.facts)
    if density.cohort.spec.is_complex:
        rescaling.rescale(density, tree, draws.theta, draws.centre, draws.frame_of)
    return tree
