"""NUTS, by nutpie, in whitened coordinates."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import nutpie
from nutpie.compile_pymc import CompiledPyMCModel

from bayescr.errors import ConvergenceError
from bayescr.posterior.draws.whitening import GroupWhitening
from bayescr.posterior.log_posterior import LogPosterior
from bayescr.posterior.pymc.graph import Inputs
from bayescr.samplers import compiling
from bayescr.spec.sampling import Sampling
from bayescr.support.arrays import Array
from bayescr.support.progress import track

_CUT_TUNE = 80  # the fewest warm-up steps for each value of a cut
_STATS = ("diverging", "lp", "energy", "n_steps", "step_size")


def draw(
    log_posterior: LogPosterior,
    whitening_of: GroupWhitening,
    sizes: Array,
    sampling: Sampling,
    rng: np.random.Generator,
) -> tuple[list[Array], dict[str, list[Array]]]:
    """Return theta and the sampler's statistics for each group, with its chains end to end.

    `sizes` are the draws that are wanted in each group. A cut has a short run for each value.
    """
    inputs = Inputs(log_posterior.prior, log_posterior.hazards, log_posterior.tables)
    target_in, alone = compiling.targets(inputs, sampling.progress), sizes.size == 1
    chains = sampling.chains if alone else 2
    theta, stats = [], {name: list[Array]() for name in _STATS}
    for group in track(range(sizes.size), sizes.size, "NUTS", sampling.progress and not alone):
        whitening, size = whitening_of(group), sizes[group]
        trace = _sample(
            _model(target_in(whitening), whitening.axes.shape[1]),
            seed=int(rng.integers(2**31)),
            chains=chains,
            draws=math.ceil(size / chains),
            tune=sampling.tune if alone else max(_CUT_TUNE, sampling.tune // 5),
            target_accept=sampling.target_accept,
            progress_bar=sampling.progress and alone,
        )
        theta.append(whitening.place(np.concatenate(trace.posterior["z"].values)[:size]))
        for name in _STATS:
            values = trace.sample_stats["logp" if name == "lp" else name].values
            stats[name].append(values.ravel()[:size])
    return theta, stats


def _model(target: compiling.Target, size: int) -> CompiledPyMCModel:
    """Wrap a target as nutpie would a PyMC model. The fields needed only for those are None."""
    given: dict[str, Any] = {
        "compiled_logp_func": target.function,
        "compiled_expand_func": compiling.keep_draw(),
        "initial_point_func": lambda seed: np.random.default_rng(seed).normal(size=size),
        "user_data": target.places,
        "shared_data": dict(enumerate(target.arrays)),
        "n_expanded": size,
        "shape_info": (["z"], [slice(size)], [(size,)]),
        "dims": {},
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {},
    }
    names = [field.name for field in dataclasses.fields(CompiledPyMCModel)]
    return CompiledPyMCModel(**{name: given.get(name) for name in names})


def _sample(model: CompiledPyMCModel, **options: Any) -> Any:
    sampler = nutpie.sample(model, save_warmup=False, blocking=False, **options)
    try:
        return sampler.wait()
    except RuntimeError as error:
        raise ConvergenceError(f"The sampler failed: {error}") from error
    except KeyboardInterrupt:
        sampler.cancel()  # nutpie would otherwise hand back the draws so far as if it had finished
        raise
