"""Drawing from the joint or the cut posterior."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import tee

import numpy as np
import scipy

from bayescr.arrays import Array
from bayescr.cohort.coefficients import loadings
from bayescr.errors import ConvergenceError
from bayescr.posterior import samplers
from bayescr.posterior.density import Density, Frame, LogDensity
from bayescr.posterior.mode import climb, whiten
from bayescr.posterior.quadrature import SAFE_REACH
from bayescr.progress import track
from bayescr.spec.sampling import Sampling

CUT_VALUES = 100  # how many values of the bias parameters a cut posterior mixes over
_CUT_TUNE = 80


@dataclass(frozen=True)
class Draws:
    theta: Array  # (chain, draw, parameter)
    stats: dict[str, Array]  # (chain, draw)
    facts: dict[str, float]
    centre: Frame  # whitened at the mode, with a cut's bias parameters at their central values
    frames: list[Frame]  # draw t of each chain was made in frame t modulo their number


def draw(density: Density, sampling: Sampling) -> Draws:
    rng = np.random.default_rng(sampling.seed)
    parameters = density.parameters
    held = parameters.bias & sampling.cut
    target, frame = _prepare(density, parameters.free & ~held)
    if not held.any():
        frames = iter([frame])
        group = np.zeros(sampling.draws, dtype=np.int64)
    else:
        count = min(CUT_VALUES, sampling.draws // 2)
        frames = _conditionals(density, target, frame, count, rng)
        group = np.arange(sampling.draws) % count
        frames = track(frames, count, "Cut posterior", sampling.progress)
    frames, used = tee(frames)
    sizes = np.bincount(group) * sampling.chains
    runs, facts = (_laplace if sampling.method == "laplace" else _nuts)(
        target, frames, sizes, sampling, rng
    )

    def arrange(pieces: list[Array]) -> Array:
        """Draw t of every chain belongs to group t modulo their number."""
        joined = np.concatenate(
            [piece.reshape(sampling.chains, -1, *piece.shape[1:]) for piece in pieces], axis=1
        )
        return joined[:, np.argsort(np.argsort(group, kind="stable"))]

    stats = {name: arrange([run.stats[name] for run in runs]) for name in runs[0].stats}
    stats |= {"cut_group": np.tile(group, (sampling.chains, 1))} if held.any() else {}
    return Draws(arrange([run.theta for run in runs]), stats, facts, frame, list(used))


def _prepare(density: Density, moving: Array) -> tuple[LogDensity, Frame]:
    """The density with its whitened frame.

    The nodes' approximation is kept only where it is accurate.
    """
    origin, sd = density.parameters.start()
    start = Frame(origin, np.ascontiguousarray(np.diag(sd)[:, moving]))
    target = density.log_density()
    half_widths = density.tables.half_widths
    if not half_widths.any():
        return target, whiten(target, start)
    try:
        frame = whiten(target, start)
        column, loading = loadings(
            density.cohort.structure.coefficients, density.cohort.states.size
        )
        picks = half_widths[:, None] * (np.arange(half_widths.size)[:, None] == column)
        reach = np.array(
            [
                picks @ (density.natural(point)[0][:, None] * loading)
                for point in (frame.origin, *(frame.origin + frame.axes.T))
            ]
        )
        if np.max(np.abs(reach[0]) + 4 * np.linalg.norm(reach[1:] - reach[0], axis=0)) < SAFE_REACH:
            return target, frame
    except ConvergenceError:
        pass
    target = density.log_density(exact=True)
    return target, whiten(target, start)


def _conditionals(
    density: Density, target: LogDensity, centre: Frame, count: int, rng: np.random.Generator
) -> Iterator[Frame]:
    """A frame for each of `count` values of the bias parameters, spread evenly over their priors'
    quantiles.
    """
    bias = density.parameters.bias
    spread = scipy.stats.qmc.Halton(int(bias.sum()), seed=rng).random(count)
    levels = np.full((count, bias.size), 0.5)
    levels[:, bias] = (spread.argsort(axis=0).argsort(axis=0) + 0.5) / count
    for values in density.parameters.quantiles(rng.permutation(levels)):
        yield whiten(
            target, climb(target, Frame(np.where(bias, values, centre.origin), centre.axes))
        )


def _nuts(
    target: LogDensity,
    frames: Iterator[Frame],
    sizes: Array,
    sampling: Sampling,
    rng: np.random.Generator,
) -> tuple[list[samplers.Run], dict[str, float]]:
    alone = sizes.size == 1
    chains, runs = sampling.chains if alone else 2, []
    for frame, size in zip(frames, sizes, strict=True):
        run = samplers.nuts(
            target,
            frame,
            rng,
            chains=chains,
            draws=-(-size // chains),
            tune=sampling.tune if alone else max(_CUT_TUNE, sampling.tune // 5),
            target_accept=sampling.target_accept,
            progress=sampling.progress and alone,
        )
        stats = {name: values.ravel()[:size] for name, values in run.stats.items()}
        runs.append(samplers.Run(run.theta.reshape(-1, run.theta.shape[2])[:size], stats))
    return runs, {}


def _laplace(
    target: LogDensity,
    frames: Iterator[Frame],
    sizes: Array,
    sampling: Sampling,
    rng: np.random.Generator,
) -> tuple[list[samplers.Run], dict[str, float]]:
    count = max(int(sizes.max()), 1000 // sizes.size, 100)
    propose = _enough if sizes.size == 1 else samplers.propose
    proposals = [propose(target, frame, rng, count) for frame in frames]
    weights, k_hat = samplers.pareto_smooth(
        np.array([run.stats["log_weight"] for run in proposals])
    )
    picks = [samplers.resample(own, size, rng) for own, size in zip(weights, sizes, strict=True)]
    runs = [
        samplers.Run(run.theta[at], {"lp": run.stats["lp"][at]})
        for run, at in zip(proposals, picks, strict=True)
    ]
    repeats = np.concatenate([np.bincount(at) for at in picks])
    return runs, {"k_hat": k_hat, "ess": float(repeats.sum() ** 2 / (repeats**2).sum())}


def _enough(target: LogDensity, frame: Frame, rng: np.random.Generator, count: int) -> samplers.Run:
    """`count` proposals, and more if their weights are so uneven that they are worth under half as
    many.
    """
    run = samplers.propose(target, frame, rng, count)
    weights = np.exp(run.stats["log_weight"])
    if weights.sum() ** 2 / (weights**2).sum() > count / 2:
        return run
    return run.join(samplers.propose(target, frame, rng, 3 * count))
