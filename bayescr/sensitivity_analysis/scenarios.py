"""Fitting one scenario, and keeping it on disk so that an interrupted sweep resumes."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import bayescr
from bayescr.checks.against_estimator import crosscheck
from bayescr.cohort.cohort import Cohort
from bayescr.errors import BayescrError, DataError, message_of
from bayescr.estimands.bayesian.posterior import Posterior, Record
from bayescr.fitting.checked_fit import sample
from bayescr.fitting.sampling_plan import draw_one_of_many
from bayescr.messages import Message
from bayescr.results import storage
from bayescr.spec import serial
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Specification
from bayescr.tipping.quick_fits import Cohorts
from bayescr.warning import recording


class Scenario(NamedTuple):
    """One belief about the errors, as the specification to fit."""

    name: str
    spec: Specification
    settings: dict[str, Any]  # by bias parameter; empty for a named scenario


class ScenarioResult(NamedTuple):
    """What became of a scenario."""

    record: Record | None
    crosscheck: dict[str, list[Any]] | None = None
    problem: Message | None = None  # why one of those is None
    covariance: list[list[float]] | None = None  # of the cross-check's estimator


def draw(cohort: Cohort, sampling: Sampling) -> Record:
    """Draw one scenario's posterior. Its warnings are recorded, and not shown."""
    with recording(mute=True):
        return sample(cohort, sampling, draw_one_of_many)


def run(
    spec: Specification, cohorts: Cohorts, sampling: Sampling, store: Path | None
) -> ScenarioResult:
    """Fit and cross-check one scenario, or load it from `store`. A failure is returned."""
    try:
        cohort = cohorts.of(spec)
        path = store and _path(store, cohort, sampling)
        if path is not None and path.exists():
            with suppress(DataError):  # a damaged file is only a lost shortcut
                return _resumed(path, cohort)
        posterior = Posterior(draw(cohort, sampling), cohort)
    except BayescrError as failure:
        return ScenarioResult(None, None, message_of(failure))
    try:
        check, estimator = crosscheck.by_default(posterior), crosscheck.estimator(posterior)
        covariance = estimator.covariance.tolist()
        result = ScenarioResult(posterior.record, check.to_dict("list"), None, covariance)
    except BayescrError as failure:
        result = ScenarioResult(posterior.record, None, message_of(failure))
    if path is not None:
        problem = result.problem.anonymous if result.problem else ""
        extra = [result.crosscheck, problem, result.covariance]
        storage.save(posterior, path, data=False, extra=extra)
    return result


def _resumed(path: Path, cohort: Cohort) -> ScenarioResult:
    """Load a stored scenario. The cohort's own warnings get back the rows that the file lacks."""
    record, _, extra = storage.load(path)
    if extra is None:
        raise DataError(f"{path} was saved again, and has lost its cross-check.")
    check, problem, covariance = extra
    warnings = (*cohort.warnings, *record.warnings[len(cohort.warnings) :])
    record = record._replace(warnings=warnings)
    return ScenarioResult(record, check, Message.of(problem) or None, covariance)


def _path(store: Path, cohort: Cohort, sampling: Sampling) -> Path:
    """Name a scenario's file after all that decides its contents, so no other model's is used."""
    model = [serial.to_plain(cohort.spec), cohort.structure.to_plain()]
    data = [storage.fingerprint(cohort.table), cohort.warnings]
    key = json.dumps([bayescr.__version__, asdict(sampling), *model, *data])
    return store / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.nc"
