"""A fit as one NetCDF file. It holds arrays and JSON only, so opening it runs nothing."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.cohort.building import build_cohort
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.structure import Structure
from bayescr.errors import BayescrError, DataError, recording
from bayescr.estimands.posterior import Posterior, Record
from bayescr.files.writing import atomically
from bayescr.formula import syntax
from bayescr.results import migration, patients
from bayescr.spec import sampling, serial

FORMAT = 6
_PATIENTS, _DOCUMENT = "patients", "bayescr"


class Saved(NamedTuple):
    record: Record
    cohort: Cohort | None
    extra: Any


def save(
    posterior: Posterior, path: str | os.PathLike[str], *, data: bool, extra: Any = None
) -> None:
    record = posterior.record
    groups = {name: node.to_dataset() for name, node in record.tree.children.items()}
    structure = record.structure.to_plain()
    structure["facts"]["thin_spans"] = posterior.thin_spans  # for curves without the rows
    structure["facts"]["covariates"] = list(posterior.covariates.values())
    document = {
        "specification": serial.to_plain(record.spec),
        "structure": structure,
        **sampling.to_plain(record.sampling),
        "warnings": list(record.warnings),
        "versions": record.versions,
        "extra": extra,
    }
    if data and posterior.rows is not None:
        groups[_PATIENTS], document["patients"] = patients.encode(posterior.rows.table)
    as_bytes = np.frombuffer(json.dumps(document).encode(), dtype=np.uint8)
    groups[_DOCUMENT] = xr.Dataset({"json": ("byte", as_bytes)})
    attrs = {
        "bayescr_format": FORMAT,
        "sha256": _digest(groups),
        "groups": " ".join(sorted(groups)),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    with atomically(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> Saved:
    if not Path(path).is_file():
        raise DataError(f"There is no file {str(path)!r}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return _unpack(tree, path)
    except BayescrError:
        raise
    except Exception as error:  # HDF5 and xarray fail in many ways on a broken file
        raise DataError(
            f"{path} is damaged, or is not a saved fit ({error}). Restore it, or fit again."
        ) from error


def _unpack(tree: xr.DataTree, path: str | os.PathLike[str]) -> Saved:
    if "bayescr_format" not in tree.attrs:
        raise DataError(f"{path} is a NetCDF file, but not one that Fit.save wrote.")
    if (found := int(tree.attrs["bayescr_format"])) > FORMAT:
        raise DataError(
            f"{path} has format {found}, but this bayescr reads formats up to {FORMAT}. Upgrade "
            "bayescr."
        )
    groups = {name: tree[name].to_dataset().load() for name in tree.attrs["groups"].split()}
    if _digest(groups) != tree.attrs["sha256"]:
        raise DataError(
            f"{path} is damaged: its contents do not match its checksum. Restore it, or fit again."
        )
    document = json.loads(groups.pop(_DOCUMENT)["json"].values.tobytes())
    migration.upgrade(document, groups, found)
    spec = serial.from_plain(document["specification"])
    structure = Structure.from_plain(document["structure"])
    for encoder in structure.design.encoders:
        syntax.parse(encoder.formula, encoder.variables)
    cohort = None
    if _PATIENTS in groups:
        table = patients.decode(groups.pop(_PATIENTS), document["patients"])
        with recording(mute=True):
            cohort = build_cohort(spec, table, structure)
    record = Record(
        spec,
        structure,
        sampling=sampling.from_plain(document),
        tree=xr.DataTree.from_dict(groups),
        warnings=tuple(document["warnings"]),
        versions=document["versions"],
    )
    return Saved(record, cohort, document["extra"])


def fingerprint(table: pd.DataFrame) -> str:
    """Of a table's values, labels and types, as they would be saved."""
    arrays, headers = patients.encode(table)
    return hashlib.sha256(json.dumps([_digest({_PATIENTS: arrays}), headers]).encode()).hexdigest()


def _digest(groups: dict[str, xr.Dataset]) -> str:
    digest = hashlib.sha256()
    for _, group in sorted(groups.items()):
        for name in sorted(map(str, group.variables)):
            values = group[name].values
            if values.dtype.kind in "biuf":
                digest.update(values.astype("<f8").tobytes())
            else:
                digest.update("\0".join(map(str, values.ravel())).encode())
    return digest.hexdigest()
