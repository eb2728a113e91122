"""Drawing from the joint or the cut posterior, by a given method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.random import Generator

from bayescr.posterior.density import Density
from bayescr.posterior.draws import sandwich_rescaling, trace
from bayescr.posterior.draws.whitening import GroupWhitening, Whitening
from bayescr.samplers import block_metropolis, cut_posterior, metropolis
from bayescr.samplers.approximation.conditional_modes import ConditionalModes
from bayescr.samplers.approximation.mode import find_mode
from bayescr.samplers.approximation.proposal import Proposal
from bayescr.spec.sampling import Sampling
from bayescr.support.arrays import Array


class Draws(NamedTuple):
    """A sampler's unlabelled draws, with its diagnostics and the coordinates that it used."""

    theta: Array  # (chain, draw, element)
    stats: dict[str, Array]  # (chain, draw)
    facts: dict[str, float]
    held: Array  # (elements,) true for the bias parameters that a cut holds
    centre: Whitening  # whitened at the mode, with a cut's bias parameters at their central values
    whitening_of: GroupWhitening  # whitened for one `cut_group`


class _Runs(NamedTuple):
    """One method's draws, with an array for each value of a cut, and chains end to end."""

    theta: list[Array]
    stats: dict[str, list[Array]]
    facts: dict[str, float]
    conditional: ConditionalModes | None  # of a cut
    modes: int


class Sampler:
    """The posterior's mode, and draws by any method that starts from it.

    The random numbers start afresh for each method. Given a point `near` the mode that is wanted,
    no other is looked for.
    """

    def __init__(self, density: Density, *, cut: bool | None, near: Array | None = None) -> None:
        self.density, self.parameters = density, density.parameters
        self.held = self.parameters.held(cut)
        self._search = near is None
        self.log_posterior, self.mode = find_mode(density, self.held, near)

    def draw(self, sampling: Sampling, *, in_blocks: bool = False) -> Draws:
        """Draw by `sampling.method`. With `in_blocks`, Metropolis's chains update random blocks."""
        rng, is_large = np.random.default_rng(sampling.seed), self.log_posterior.is_large
        mixture = cut_posterior.cut_mixture(self.parameters, self.held, sampling, is_large, rng)
        held, sizes = mixture.values, mixture.sizes
        if sampling.method == "nuts":
            runs = self._by_nuts(sampling, held, sizes, rng)
        elif sampling.method == "pymc":
            runs = self._by_pymc(sampling, rng)
        else:
            runs = self._by_proposals(sampling, held, sizes, rng, in_blocks)
        stats = {name: mixture.dealt(values) for name, values in runs.stats.items()}
        facts = runs.facts | ({"modes": runs.modes} if runs.modes > 1 else {})
        if held is not None:
            stats["cut_group"] = np.tile(mixture.group, (sampling.chains, 1))
            facts["cut_values"] = len(held)
        centre = self.mode.whitening() if runs.conditional is None else runs.conditional.centre
        whitenings = self._whitenings(runs.conditional, held)
        return Draws(mixture.dealt(runs.theta), stats, facts, self.held, centre, whitenings)

    def _whitenings(self, modes: ConditionalModes | None, held: Array | None) -> GroupWhitening:
        if modes is None or held is None:
            return lambda _: self.mode.whitening()
        return lambda group: modes.whitening(held[group])

    def _by_nuts(
        self, sampling: Sampling, held: Array | None, sizes: Array, rng: Generator
    ) -> _Runs:
        from bayescr.samplers import nuts  # which loads PyTensor

        conditional = None
        if held is not None:
            conditional = ConditionalModes(
                self.log_posterior, self.held, self.mode.whitening(), self.mode.information, held
            )
        whitenings = self._whitenings(conditional, held)
        theta, stats = nuts.draw(self.log_posterior, whitenings, sizes, sampling, rng)
        return _Runs(theta, stats, {}, conditional, self._count_modes(rng))

    def _by_pymc(self, sampling: Sampling, rng: Generator) -> _Runs:
        from bayescr.samplers import pymc_sampler  # which loads PyMC

        theta, stats = pymc_sampler.draw(self.density, sampling)
        end_to_end = {name: [values.ravel()] for name, values in stats.items()}
        return _Runs([np.concatenate(theta)], end_to_end, {}, None, self._count_modes(rng))

    def _count_modes(self, rng: Generator) -> int:
        """Search a joint posterior for separate peaks, which NUTS itself would not notice."""
        if self.held.any() or not self.parameters.bias.any():
            return 1
        return Proposal(self.log_posterior, self.mode, None, rng).modes

    def _by_proposals(
        self, sampling: Sampling, held: Array | None, sizes: Array, rng: Generator, in_blocks: bool
    ) -> _Runs:
        proposal = Proposal(self.log_posterior, self.mode, held, rng, search=self._search)
        conditional = None if held is None else proposal.peaks[0].conditional_modes
        progress = "Drawing" if sampling.progress and self.log_posterior.is_large else ""
        request = metropolis.DrawRequest(proposal, sizes, rng, progress)
        if sampling.method == "laplace":
            theta, lp, facts = metropolis.laplace(request)
            return _Runs(theta, {"lp": lp}, facts, conditional, proposal.modes)
        if held is None:  # each chain has proposals of its own
            request = request._replace(sizes=np.full(sampling.chains, sampling.draws))
        run_chains = block_metropolis.draw if in_blocks else metropolis.metropolis
        theta, lp, facts = run_chains(request)
        if held is None:
            theta, lp = [np.concatenate(theta)], [np.concatenate(lp)]
        never = [np.zeros(of_group.shape, dtype=bool) for of_group in lp]  # there is no trajectory
        return _Runs(theta, {"lp": lp, "diverging": never}, facts, conditional, proposal.modes)


def labelled(density: Density, draws: Draws) -> xr.DataTree:
    """Return the draws as a tree, rescaled if there are sampling weights or clusters."""
    tree = trace.to_tree(density, draws.theta, draws.stats, draws.facts, draws.held)
    if density.cohort.spec.is_complex:
        sandwich_rescaling.rescale(density, tree, draws.theta, draws.centre, draws.whitening_of)
    return tree
