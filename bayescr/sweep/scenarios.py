"""Fitting one scenario, and keeping it on disk so that an interrupted sweep resumes."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import bayescr
from bayescr.checks import crosscheck, diagnostics
from bayescr.cohort.building import build_cohort
from bayescr.cohort.cohort import Cohort
from bayescr.errors import BayescrError, ConvergenceError, DataError, recording
from bayescr.estimands.posterior import Posterior, Record
from bayescr.fitting import sample
from bayescr.results import storage
from bayescr.spec import serial
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Specification


class Scenario(NamedTuple):
    name: str
    spec: Specification
    settings: dict[str, Any]  # by dial; empty for a named scenario


class Finding(NamedTuple):
    """What became of a scenario."""

    record: Record | None
    crosscheck: dict[str, list[Any]] | None = None
    problem: str = ""  # why one of those is None


def draw(cohort: Cohort, sampling: Sampling) -> Record:
    """Laplace's method serves if its diagnostics pass, and NUTS otherwise.

    Warnings stay in the record.
    """
    with recording(mute=True):
        if sampling.method == "laplace":
            with suppress(ConvergenceError):
                record = sample(cohort, sampling)
                if diagnostics.checks(record.tree)["ok"].all():
                    return record
        return sample(cohort, replace(sampling, method="nuts"))


def cohort_of(spec: Specification, data: pd.DataFrame) -> Cohort:
    with recording(mute=True):
        return build_cohort(spec, data)


def run(spec: Specification, data: pd.DataFrame, sampling: Sampling, store: Path | None) -> Finding:
    try:
        cohort = cohort_of(spec, data)
        path = store and _path(store, cohort, sampling)
        if path is not None and path.exists():
            with suppress(DataError):  # a damaged file is only a lost shortcut
                record, _, extra = storage.load(path)
                return Finding(record, *extra)
        posterior = Posterior(draw(cohort, sampling), cohort)
    except BayescrError as failure:
        return Finding(None, None, str(failure))
    try:
        finding = Finding(posterior.record, crosscheck.by_default(posterior).to_dict("list"))
    except BayescrError as failure:
        finding = Finding(posterior.record, None, str(failure))
    if path is not None:
        storage.save(posterior, path, data=False, extra=finding[1:])
    return finding


def _path(store: Path, cohort: Cohort, sampling: Sampling) -> Path:
    """Named after everything that decides its contents, so another model's is never used."""
    model = [
        serial.to_plain(cohort.spec),
        cohort.structure.to_plain(),
        storage.fingerprint(cohort.table),
    ]
    key = json.dumps([bayescr.__version__, asdict(sampling), *model, cohort.warnings])
    return store / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.nc"
