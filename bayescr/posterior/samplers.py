"""Two ways to draw from a whitened density: NUTS, and importance sampling about its mode."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from bayescr.arrays import Array
from bayescr.errors import ConvergenceError
from bayescr.posterior.density import Frame, LogDensity

# Degrees of freedom of the proposal, unless it has more dimensions, over which its radius would
# waver.
_TAILS = 50


@dataclass(frozen=True)
class Run:
    theta: Array  # (..., parameters)
    stats: dict[str, Array]

    def join(self, other: Run) -> Run:
        stats = {
            name: np.concatenate([values, other.stats[name]]) for name, values in self.stats.items()
        }
        return Run(np.concatenate([self.theta, other.theta]), stats)


def nuts(
    density: LogDensity,
    frame: Frame,
    rng: np.random.Generator,
    *,
    chains: int,
    draws: int,
    tune: int,
    target_accept: float,
    progress: bool,
) -> Run:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size = frame.axes.shape[1]

    def evaluate(z: Array) -> tuple[float, Array]:
        value, gradient = density(z, *frame)
        return float(value), gradient

    def make_expand(*_: int) -> Callable[[Array], dict[str, Array]]:
        return lambda z: {"z": z}

    def initial_point(seed: int) -> Array:
        return np.asarray(np.random.default_rng(seed).normal(size=size))

    model = from_pyfunc(
        size,
        lambda: evaluate,
        make_expand,
        [np.dtype("float64")],
        [(size,)],
        ["z"],
        make_initial_point_fn=initial_point,
    )
    options = {
        "chains": chains,
        "draws": draws,
        "tune": tune,
        "target_accept": target_accept,
        "progress_bar": progress,
    }
    sampler = nutpie.sample(
        model, seed=int(rng.integers(2**31)), save_warmup=False, blocking=False, **options
    )
    try:
        trace = sampler.wait()
    except RuntimeError as error:
        raise ConvergenceError(f"The sampler failed: {error}") from error
    except KeyboardInterrupt:
        sampler.cancel()  # nutpie would otherwise hand back the draws so far as if it had finished
        raise
    names = {
        "diverging": "diverging",
        "lp": "logp",
        "energy": "energy",
        "n_steps": "n_steps",
        "step_size": "step_size",
    }
    return Run(
        frame.place(trace.posterior["z"].values),
        {ours: trace.sample_stats[theirs].values for ours, theirs in names.items()},
    )


def propose(density: LogDensity, frame: Frame, rng: np.random.Generator, count: int) -> Run:
    """Draws from a Student's t about the mode, with log densities and log importance weights."""
    size = frame.axes.shape[1]
    tails = max(_TAILS, size)
    # A skewed posterior's mean lies off its mode, by about the average gradient under the
    # approximation.
    probes = rng.normal(size=(max(count // 40, 16), size))
    gradients = np.array([density(z, *frame)[1] for z in np.concatenate([probes, -probes])])
    shift = np.clip(np.nan_to_num(gradients), -20, 20).mean(axis=0)
    steps = rng.normal(size=(count, size)) * np.sqrt(tails / rng.chisquare(tails, (count, 1)))
    lp = np.array([density(z, *frame)[0] for z in shift + steps])
    lp[~np.isfinite(lp)] = -np.inf
    log_weight = lp + (tails + size) / 2 * np.log1p((steps**2).sum(axis=1) / tails)
    log_weight = np.maximum(log_weight - scipy.special.logsumexp(log_weight, b=1 / count), -700)
    return Run(frame.place(shift + steps), {"lp": lp, "log_weight": log_weight})


def pareto_smooth(log_weight: Array) -> tuple[Array, float]:
    """Smoothed weights and the tail's shape k-hat (Vehtari et al. 2024)."""
    from arviz_stats.base import array_stats

    smoothed, k_hat = array_stats.psislw(-log_weight.ravel())  # psislw negates its input
    return np.exp(smoothed).reshape(log_weight.shape), float(k_hat)


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling, in random order."""
    levels = (rng.uniform() + np.arange(count)) / count * weights.sum()
    return rng.permutation(np.minimum(weights.cumsum().searchsorted(levels), weights.size - 1))
