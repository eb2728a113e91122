"""Drawing from the joint or the cut posterior, by a given method."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescr.posterior.density import Density
from bayescr.posterior.draws import sandwich_rescaling, trace
from bayescr.posterior.draws.whitening import Whitening
from bayescr.samplers import block_metropolis, cut_posterior, metropolis
from bayescr.samplers.approximation.conditional_modes import ConditionalModes
from bayescr.samplers.approximation.mode import centre_of
from bayescr.samplers.approximation.proposal import Proposal
from bayescr.spec.sampling import Sampling
from bayescr.support.arrays import Array


class Draws(NamedTuple):
    theta: Array  # (chain, draw, element)
    stats: dict[str, Array]  # (chain, draw)
    facts: dict[str, float]
    held: Array  # (elements,) true for the bias parameters that a cut holds
    centre: Whitening  # whitened at the mode, with a cut's bias parameters at their central values
    frame_of: Callable[[int], Whitening]  # whitened for one `cut_group`


class _Runs(NamedTuple):
    """Each list has an array for each value of a cut, or just one. Its chains lie end to end."""

    theta: list[Array]
    stats: dict[str, list[Array]]
    facts: dict[str, float]
    conditional_modes: ConditionalModes | None  # of a cut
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

    def __init__(self, density: Density, *, cut: bool | None, near: Array | None = None) -> None:
        self.density, self.parameters = density, density.parameters
        self.held = self.parameters.held(cut)
        self._search = near is None
        self.log_posterior, self.mode = centre_of(density, self.held, near)

    def draw(self, sampling: Sampling, *, in_blocks: bool = False) -> Draws:
        """Draw by `sampling.method`. With `in_blocks`, Metropolis's chains update random blocks."""
        rng, held = np.random.default_rng(sampling.seed), None
        group = np.zeros(sampling.draws, dtype=np.int64)  # of each draw of a chain
        if self.held.any():
            count = cut_posterior.how_many(self.held, sampling, self.log_posterior.is_large)
            held = cut_posterior.held_values(self.parameters, self.held, count, rng)
            group = np.arange(sampling.draws) % len(held)
        task = _Task(sampling, held, np.bincount(group) * sampling.chains, rng)
        if sampling.method == "nuts":
            runs = self._by_nuts(task)
        elif sampling.method == "pymc":
            runs = self._by_pymc(task)
        else:
            runs = self._by_proposals(task, in_blocks)

        def arranged(by_group: list[Array]) -> Array:
            by_chain = [piece.reshape(sampling.chains, -1, *piece.shape[1:]) for piece in by_group]
            return np.concatenate(by_chain, axis=1)[:, np.argsort(np.argsort(group, kind="stable"))]

        stats = {name: arranged(values) for name, values in runs.stats.items()}
        facts = runs.facts | ({"modes": runs.modes} if runs.modes > 1 else {})
        if held is not None:
            stats["cut_group"] = np.tile(group, (sampling.chains, 1))
            facts["cut_values"] = len(held)
        centre = (
            self.mode.whitening()
            if runs.conditional_modes is None
            else runs.conditional_modes.centre
        )
        return Draws(
            arranged(runs.theta),
            stats,
            facts,
            self.held,
            centre,
            self._frames(runs.conditional_modes, held),
        )

    def _frames(
        self, conditional_modes: ConditionalModes | None, held: Array | None
    ) -> Callable[[int], Whitening]:
        if conditional_modes is None or held is None:
            return lambda _: self.mode.whitening()
        return lambda group: conditional_modes.whitening(held[group])

    def _by_nuts(self, task: _Task) -> _Runs:
        from bayescr.samplers import nuts  # which loads PyTensor

        sampling, held, sizes, rng = task
        conditional_modes = None
        if held is not None:
            conditional_modes = ConditionalModes(
                self.log_posterior, self.held, self.mode.whitening(), self.mode.information, held
            )
        theta, stats = nuts.draw(
            self.log_posterior, self._frames(conditional_modes, held), sizes, sampling, rng
        )
        return _Runs(theta, stats, {}, conditional_modes, self._count_modes(rng))

    def _by_pymc(self, task: _Task) -> _Runs:
        from bayescr.samplers import pymc_sampler  # which loads PyMC

        theta, stats = pymc_sampler.draw(self.density, task.sampling)
        end_to_end = {name: [values.ravel()] for name, values in stats.items()}
        return _Runs([np.concatenate(theta)], end_to_end, {}, None, self._count_modes(task.rng))

    def _count_modes(self, rng: np.random.Generator) -> int:
        """Search a joint posterior for separate peaks, which NUTS itself would not notice."""
        if self.held.any() or not self.parameters.bias.any():
            return 1
        return Proposal(self.log_posterior, self.mode, None, rng).modes

    def _by_proposals(self, task: _Task, in_blocks: bool) -> _Runs:
        sampling, held, sizes, rng = task
        proposal = Proposal(self.log_posterior, self.mode, held, rng, search=self._search)
        conditional_modes = None if held is None else proposal.peaks[0].conditional_modes
        progress = "Drawing" if sampling.progress and self.log_posterior.is_large else ""
        order = metropolis.DrawRequest(proposal, sizes, rng, progress)
        if sampling.method == "laplace":
            theta, lp, facts = metropolis.laplace(order)
            return _Runs(theta, {"lp": lp}, facts, conditional_modes, proposal.modes)
        if held is None:  # each chain has proposals of its own
            order = order._replace(sizes=np.full(sampling.chains, sampling.draws))
        theta, lp, facts = (
            block_metropolis.draw(order) if in_blocks else metropolis.metropolis(order)
        )
        if held is None:
            theta, lp = [np.concatenate(theta)], [np.concatenate(lp)]
        never = [np.zeros(of_group.shape, dtype=bool) for of_group in lp]  # there is no trajectory
        return _Runs(
            theta, {"lp": lp, "diverging": never}, facts, conditional_modes, proposal.modes
        )


def labelled(density: Density, draws: Draws) -> xr.DataTree:
    tree = trace.to_tree(density, draws.theta, draws.stats, draws.facts, draws.held)
    if density.cohort.spec.is_complex:
        sandwich_rescaling.rescale(density, tree, draws.theta, draws.centre, draws.frame_of)
    return tree
