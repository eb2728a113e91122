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
from bayescr.data.cohort import Cohort, build_cohort
from bayescr.errors import BayescrError, ConvergenceError, DataError, recording
from bayescr.results import diagnostics, storage
from bayescr.results.draws import Posterior
from bayescr.results.fitting import Record, sample
from bayescr.spec import serial
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Specification


class Finding(NamedTuple):
    """What became of a scenario."""

    record: Record | None
    crosscheck: dict[str, list[Any]] | None = None
    problem: str = ""  # why one of those is None


def draw(cohort: Cohort, sampling: Sampling) -> Record:
    """Laplace's method serves if its diagnostics pass, and NUTS otherwise. Warnings stay in the record."""
    with recording(mute=True):
        if sampling.method == "laplace":
            with suppress(ConvergenceError):
                record = sample(cohort, sampling)
                if diagnostics.checks(record.idata)["ok"].all():
                    return record
        return sample(cohort, replace(sampling, method="nuts"))


def cohort_of(spec: Specification, data: pd.DataFrame) -> Cohort:
    with recording(mute=True):
        return build_cohort(spec, data)


def run(spec: Specification, data: pd.DataFrame, sampling: Sampling, path: Path | None) -> Finding:
    if path is not None and path.exists():
        with suppress(DataError):  # a damaged file is only a lost shortcut
            record, _, extra = storage.load(path)
            return Finding(record, *extra)
    try:
        cohort = cohort_of(spec, data)
        posterior = Posterior(draw(cohort, sampling), cohort)
    except BayescrError as failure:
        return Finding(None, None, str(failure))
    try:
        finding = Finding(posterior._record, posterior._beside_estimator().to_dict("list"))
    except BayescrError as failure:
        finding = Finding(posterior._record, None, str(failure))
    if path is not None:
        storage.save(posterior, path, data=False, extra=finding[1:])
    return finding


def paths(store: Path, specs: list[Specification], data: pd.DataFrame, sampling: Sampling) -> list[Path]:
    """A scenario's file is named after everything that decides its draws, so a stale one is never used."""
    try:
        store.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"Cannot make the folder {store}: {error.strerror}.") from error
    shared = hashlib.sha256(
        pd.util.hash_pandas_object(data.astype({name: str for name, kind in data.dtypes.items() if kind == "O"}))
        .to_numpy()
        .tobytes()
    )
    levels = [list(map(str, one.cat.categories)) for _, one in data.select_dtypes("category").items()]
    shared.update(json.dumps([bayescr.__version__, asdict(sampling), list(map(str, data.columns)), levels]).encode())
    keys = [shared.digest() + json.dumps(serial.to_plain(spec)).encode() for spec in specs]
    return [store / f"{hashlib.sha256(key).hexdigest()[:24]}.nc" for key in keys]
