"""Drawing from the joint or the cut posterior."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import tee
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.arrays import Array
from bayescr.errors import ConvergenceError
from bayescr.posterior import samplers
from bayescr.posterior.density import Density, Frame, LogDensity
from bayescr.posterior.mode import climb, whiten
from bayescr.posterior.quadrature import SAFE_REACH
from bayescr.posterior.samplers import Run
from bayescr.progress import track
from bayescr.spec.sampling import Sampling

CUT_VALUES = 100  # how many values of the bias parameters a cut posterior mixes over
_CUT_TUNE = 80


@dataclass(frozen=True)
class Draws:
    theta: Array  # (chain, draw, element)
    stats: dict[str, Array]  # (chain, draw)
    facts: dict[str, float]
    centre: Frame  # whitened at the mode, with a cut's bias parameters at their central values
    frames: list[Frame]  # draw t of each chain was made in frame t modulo their number


class _Task(NamedTuple):
    """So many draws are wanted in each frame."""

    target: LogDensity
    frames: Iterator[Frame]
    sizes: Array
    sampling: Sampling
    rng: np.random.Generator


def draw(density: Density, sampling: Sampling) -> Draws:
    rng, parameters = np.random.default_rng(sampling.seed), density.parameters
    held = parameters.bias & sampling.cut
    target, centre = _prepare(density, parameters.free & ~held)
    count, frames = 1, iter([centre])
    if held.any():
        count = min(CUT_VALUES, sampling.draws // 2)
        conditionals = _conditionals(density, target, centre, count, rng)
        frames = track(conditionals, count, "Cut posterior", sampling.progress)
    group = np.arange(sampling.draws) % count  # the frame of each draw of a chain
    frames, used = tee(frames)
    task = _Task(target, frames, np.bincount(group) * sampling.chains, sampling, rng)
    runs, facts = _laplace(task) if sampling.method == "laplace" else (_nuts(task), {})

    def arranged(by_frame: list[Array]) -> Array:
        by_chain = [piece.reshape(sampling.chains, -1, *piece.shape[1:]) for piece in by_frame]
        return np.concatenate(by_chain, axis=1)[:, np.argsort(np.argsort(group, kind="stable"))]

    stats = {name: arranged([run.stats[name] for run in runs]) for name in runs[0].stats}
    if held.any():
        stats["cut_group"] = np.tile(group, (sampling.chains, 1))
    return Draws(arranged([run.theta for run in runs]), stats, facts, centre, list(used))


def _prepare(density: Density, moving: Array) -> tuple[LogDensity, Frame]:
    """The density with its whitened frame. The nodes serve only where they are accurate."""
    origin, sd = density.parameters.start()
    start = Frame(origin, np.ascontiguousarray(np.diag(sd)[:, moving]))
    target = density.log_density()
    if not density.on_nodes.half_widths.any():
        return target, whiten(target, start)
    with suppress(ConvergenceError):
        frame = whiten(target, start)
        if _reach(density, frame) < SAFE_REACH:
            return target, frame
    target = density.log_density(exact=True)
    return target, whiten(target, start)


def _reach(density: Density, frame: Frame) -> float:
    """The largest log hazard ratio across half a panel, four s.d. out from the mode."""

    def across_half_panel(theta: Array) -> Array:
        beta = density.cohort.structure.by_state(density.hazards.point(theta).coefficients)
        return density.on_nodes.half_widths[:, None] * beta

    at_mode = across_half_panel(frame.origin)
    moves = [across_half_panel(frame.origin + axis) - at_mode for axis in frame.axes.T]
    return float(np.max(np.abs(at_mode) + 4 * np.linalg.norm(moves, axis=0)))


def _conditionals(
    density: Density, target: LogDensity, centre: Frame, count: int, rng: np.random.Generator
) -> Iterator[Frame]:
    """A frame for each of `count` values of the bias parameters, spread over their priors."""
    bias = density.parameters.bias
    spread = scipy.stats.qmc.Halton(int(bias.sum()), seed=rng).random(count)
    levels = np.full((count, bias.size), 0.5)
    levels[:, bias] = (spread.argsort(axis=0).argsort(axis=0) + 0.5) / count
    for values in density.parameters.quantiles(rng.permutation(levels)):
        start = Frame(np.where(bias, values, centre.origin), centre.axes)
        yield whiten(target, climb(target, start))


def _nuts(task: _Task) -> list[Run]:
    sampling, alone = task.sampling, task.sizes.size == 1
    chains, runs = sampling.chains if alone else 2, []
    for frame, size in zip(task.frames, task.sizes, strict=True):
        run = samplers.nuts(
            task.target,
            frame,
            task.rng,
            chains=chains,
            draws=math.ceil(size / chains),
            tune=sampling.tune if alone else max(_CUT_TUNE, sampling.tune // 5),
            target_accept=sampling.target_accept,
            progress=sampling.progress and alone,
        )
        stats = {name: values.ravel()[:size] for name, values in run.stats.items()}
        runs.append(Run(run.theta.reshape(-1, run.theta.shape[2])[:size], stats))
    return runs


def _laplace(task: _Task) -> tuple[list[Run], dict[str, float]]:
    sizes, rng = task.sizes, task.rng
    count = max(int(sizes.max()), 1000 // sizes.size, 100)
    propose = _enough if sizes.size == 1 else samplers.propose
    proposals = [propose(task.target, frame, rng, count) for frame in task.frames]
    log_weights = np.array([run.stats["log_weight"] for run in proposals])
    weights, k_hat = samplers.pareto_smooth(log_weights)
    runs, repeats = [], []
    for proposed, weight, size in zip(proposals, weights, sizes, strict=True):
        picked = samplers.resample(weight, size, rng)
        runs.append(Run(proposed.theta[picked], {"lp": proposed.stats["lp"][picked]}))
        repeats.append(np.bincount(picked))
    return runs, {"k_hat": k_hat, "ess": _effective_size(np.concatenate(repeats))}


def _enough(target: LogDensity, frame: Frame, rng: np.random.Generator, count: int) -> Run:
    """`count` proposals, and more if their weights are so uneven that they are worth under half."""
    run = samplers.propose(target, frame, rng, count)
    if _effective_size(np.exp(run.stats["log_weight"])) > count / 2:
        return run
    return run.join(samplers.propose(target, frame, rng, 3 * count))


def _effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())
