"""`sensitivity`: from the values asked for to a finished study."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any

from bayescr import limits, parallel
from bayescr.errors import ConvergenceError, ConvergenceWarning, SpecError, choose, listing, warn
from bayescr.files.writing import make_folder
from bayescr.model import Model
from bayescr.spec import fields
from bayescr.spec.mechanisms import Mechanism
from bayescr.spec.priors import Rate
from bayescr.spec.sampling import Sampling
from bayescr.sweep import dials
from bayescr.sweep import scenarios as fitting
from bayescr.sweep.study import Scenario, Sensitivity


def sensitivity(
    model: Model,
    rates: Sequence[Rate] | None = None,
    *,
    scenarios: Mapping[str, Mechanism | Sequence[Mechanism]] | None = None,
    grid: Mapping[str, Sequence[Any]] | None = None,
    cut: bool = True,
    seed: int | None = None,
    draws: int = 500,
    method: str = "auto",
    n_jobs: int | None = None,
    progress: bool = True,
    store: str | os.PathLike[str] | None = None,
) -> Sensitivity:
    """Fit a model under several beliefs about its errors.

    A scenario that fails is reported, and the rest are kept.

    Args:
        model: The model to vary.
        rates: Numbers or priors for its one misattribution rate.
        scenarios: `{name: mechanisms}`. Each list takes the place of *all* the model's mechanisms.
        grid: `{bias parameter: values}`, crossed if there are several. The names are those of
            `Fit.rates`, such as `"other -> prostate"`, `"smoker: sensitivity"` or
            `"missingness shift: 2"`. A misattribution that the model lacks is added.
        cut: Keep each prior as it is stated. False lets the cohort update it.
        seed: Shared by all scenarios, so that their differences are not Monte Carlo noise.
        draws: For each of a scenario's four chains.
        method: `"auto"` is Laplace's method, with NUTS wherever its diagnostics fail. `"nuts"` is
            NUTS alone.
        n_jobs: joblib's workers. The results do not depend on them.
        progress: Show a progress bar.
        store: A folder in which finished scenarios are kept. The same call with the same `seed`
            resumes from it.
    """
    if not isinstance(model, Model):
        raise SpecError(f"sensitivity takes a Model, not {type(model).__name__}.")
    if rates is not None and grid is not None:
        raise SpecError(
            "Give rates or grid, not both. A grid can hold the misattribution rate under its name."
        )
    if store is not None and seed is None:
        raise SpecError("A sweep can resume from its store only if it has a seed. Give one.")
    axes: dict[Any, Any] = (
        {None: rates} if rates is not None else fields.mapping("grid", grid or {})
    )
    turned = [dials.find(model._cohort, name) for name in axes]
    planned = (
        _crossed(model, turned, [fields.several(values) for values in axes.values()])
        if axes
        else []
    )
    named = fields.mapping("scenarios", scenarios or {})
    planned += [
        Scenario(name, replace(model._spec, mechanisms=mechanisms), {})
        for name, mechanisms in named.items()
    ]
    names = [one.name for one in planned]
    if not names:
        raise SpecError("Say what to vary: give rates, grid or scenarios.")
    if len(set(names)) < len(names):
        raise SpecError(
            f"The scenarios {listing({name for name in names if names.count(name) > 1})} are "
            "given twice."
        )

    way = (
        "nuts" if choose("method of sensitivity", method, ("auto", "nuts")) == "nuts" else "laplace"
    )
    sampling = Sampling(seed, draws, method=way, cut=cut, progress=False)
    specs = [one.spec for one in planned]
    # A worker may have another directory.
    folder = None if store is None else make_folder(Path(store).absolute())
    tasks = [(spec, model._data, sampling, folder) for spec in specs]
    findings = dict(
        zip(names, parallel.run(fitting.run, tasks, n_jobs, "Scenarios", progress), strict=True)
    )
    failed = {name: one.problem for name, one in findings.items() if one.record is None}
    if len(failed) == len(names):
        raise ConvergenceError(f"Every scenario failed. {names[0]!r}: {failed[names[0]]}")
    study = Sensitivity(model, turned, planned, findings, sampling)
    if troubled := study.scenarios().query("warnings != '' or error != ''")["scenario"].tolist():
        failures = f", and {listing(failed)} failed" if failed else ""
        warn(
            ConvergenceWarning,
            f"The scenarios {listing(troubled)} have warnings{failures}. Read scenarios().",
        )
    return study


def _crossed(
    model: Model, turned: list[dials.Dial], values: list[tuple[Any, ...]]
) -> list[Scenario]:
    if (count := math.prod(map(len, values))) > limits.SCENARIOS:
        raise SpecError(
            f"The grid has {count} scenarios, more than the limit of {limits.SCENARIOS}. Use "
            "fewer values."
        )
    planned = []
    for point in product(*values):
        mechanisms = model._spec.mechanisms
        for dial, value in zip(turned, point, strict=True):
            mechanisms = dial.turn(mechanisms, value)
        settings = {
            d.name: float(v) if isinstance(v, Real) else v
            for d, v in zip(turned, point, strict=True)
        }
        words = {
            name: f"{value:g}" if isinstance(value, float) else str(value)
            for name, value in settings.items()
        }
        name = ", ".join(
            f"{name} = {word}" if len(words) > 1 else word for name, word in words.items()
        )
        planned.append(Scenario(name, replace(model._spec, mechanisms=mechanisms), settings))
    return planned
