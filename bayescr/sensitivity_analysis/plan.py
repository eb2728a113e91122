"""`sensitivity`: from the values asked for to a finished study."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any

from bayescr import advice, limits
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.errors import ConvergenceError, ConvergenceWarning, SpecError, choose, listing
from bayescr.files.writing import check_room, make_folder
from bayescr.model import Model, source_of
from bayescr.sensitivity_analysis import bias_parameters
from bayescr.sensitivity_analysis.result import Sensitivity
from bayescr.sensitivity_analysis.scenarios import Scenario, run
from bayescr.spec import fields
from bayescr.spec.priors import Rate
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Mechanism, Specification
from bayescr.support import parallel
from bayescr.tipping.quick_fits import Cohorts
from bayescr.warning import warn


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
        cut: Keep each prior, as far as the record allows it. False lets the cohort update it.
        seed: Shared by all scenarios, so that their differences are not Monte Carlo noise.
        draws: For each of a scenario's four chains.
        method: `"auto"` is Laplace's method, with the default of `Model.fit` wherever its
            diagnostics fail. `"nuts"` is NUTS alone.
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
    cohort, data = source_of(model)
    axes: dict[Any, Any] = fields.mapping("grid", grid or {}) if rates is None else {None: rates}
    varied = [bias_parameters.find(cohort, name) for name in axes]
    by_axis = [fields.several(values, limits.SCENARIOS, "scenarios") for values in axes.values()]
    named = fields.mapping("scenarios", scenarios or {})
    count = len(named) + (math.prod(map(len, by_axis)) if by_axis else 0)
    limits.check(count, limits.SCENARIOS, "scenarios", "Use fewer values.")
    planned = _crossed(cohort.spec, varied, by_axis)
    for name, mechanisms in named.items():
        planned.append(Scenario(name, replace(cohort.spec, mechanisms=mechanisms), {}))
    names = _distinct_names(planned)

    fields.flag("cut", cut)
    method = choose("method of sensitivity", method, ("auto", "nuts"))
    sampler = "nuts" if method == "nuts" else "laplace"
    sampling = Sampling(seed, draws, method=sampler, cut=cut, progress=False)
    sampling.check_size(cohort.structure.hazard_parameters)
    # A worker may have another working directory.
    folder = None if store is None else make_folder(Path(store).absolute())
    if folder is not None:
        check_room(folder)
    cohorts = Cohorts(data)
    tasks = [(scenario.spec, cohorts, sampling, folder) for scenario in planned]
    results = dict(zip(names, parallel.run(run, tasks, n_jobs, "Scenarios", progress), strict=True))
    failed = {name: result.problem for name, result in results.items() if result.record is None}
    if len(failed) == len(names):
        raise ConvergenceError(f"Every scenario failed. {names[0]!r}: {failed[names[0]]}")
    study = Sensitivity(model, varied, planned, results, sampling, cohorts, progress)
    if troubled := study.scenarios().query("warnings != '' or error != ''")["scenario"].tolist():
        failures = f", and {listing(failed)} failed" if failed else ""
        warn(
            ConvergenceWarning,
            "scenarios_troubled",
            f"The scenarios {listing(troubled)} have warnings{failures}. Read "
            f"{advice.python_or_cli('scenarios()', 'scenarios.csv, which --out writes')}.",
            scenarios=troubled,
        )
    return study


def _distinct_names(planned: list[Scenario]) -> list[str]:
    names = [scenario.name for scenario in planned]
    if not names:
        raise SpecError("Say what to vary: give rates, grid or scenarios.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise SpecError(f"The scenarios {listing(repeated)} are given twice.")
    return names


def _crossed(
    spec: Specification, varied: list[BiasParameter], values: list[tuple[Any, ...]]
) -> list[Scenario]:
    """Return a scenario for each combination of the `varied` parameters' values."""
    if not varied:
        return []
    planned = []
    for point in product(*values):
        mechanisms, settings = spec.mechanisms, {}
        for parameter, value in zip(varied, point, strict=True):
            mechanisms = parameter.with_value(mechanisms, value)
            settings[parameter.name] = float(value) if isinstance(value, Real) else value
        planned.append(Scenario(_name(settings), replace(spec, mechanisms=mechanisms), settings))
    return planned


def _name(settings: dict[str, Any]) -> str:
    words = {
        name: f"{value:g}" if isinstance(value, float) else str(value)
        for name, value in settings.items()
    }
    if len(words) == 1:
        return next(iter(words.values()))
    return ", ".join(f"{name} = {word}" for name, word in words.items())
