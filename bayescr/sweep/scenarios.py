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
from bayescr import choosing
from bayescr.checks import crosscheck
from bayescr.choosing import Drawn
from bayescr.cohort.building import at_face_value, with_mechanisms
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.reused import Reused
from bayescr.errors import BayescrError, ConvergenceError, DataError, recording
from bayescr.estimands.posterior import Posterior, Record
from bayescr.fitting import sample
from bayescr.parallel import one_thread
from bayescr.posterior.density import Density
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
    """Warnings stay in the record."""
    with recording(mute=True):
        return sample(cohort, sampling, _laplace_or_nuts)


def draw_unchecked(cohort: Cohort, sampling: Sampling) -> Drawn:
    """With the sampler's diagnostics, but no check of the model."""
    with recording(mute=True), one_thread():
        return _laplace_or_nuts(Density(cohort), sampling)


def _laplace_or_nuts(density: Density, sampling: Sampling) -> Drawn:
    if sampling.method == "laplace":
        with suppress(ConvergenceError):
            drawn = choosing.draw(density, sampling)
            if drawn.checks["ok"].all():
                return drawn
    return choosing.draw(density, replace(sampling, method="nuts"))


class Cohorts:
    """One table under changing mechanisms. Those that need the same columns share one reading."""

    def __init__(self, data: pd.DataFrame) -> None:
        self.data, self.face_values = data, Reused()

    def of(self, spec: Specification) -> Cohort:
        needs = repr([need for need in spec.needs if any(need)])

        def read() -> Cohort:
            return replace(at_face_value(spec, self.data), reused=Reused())

        with recording(mute=True):
            return with_mechanisms(self.face_values.once(needs, read), spec)


def run(spec: Specification, cohorts: Cohorts, sampling: Sampling, store: Path | None) -> Finding:
    try:
        cohort = cohorts.of(spec)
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
