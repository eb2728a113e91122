"""A fit as one NetCDF file. It holds arrays and JSON only, so opening it runs nothing."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.cohort.cohort import Cohort, build_cohort
from bayescr.cohort.structure import Structure
from bayescr.errors import BayescrError, DataError, recording
from bayescr.files.writing import atomically
from bayescr.formula import syntax
from bayescr.results import migration
from bayescr.results.draws import Posterior
from bayescr.results.fitting import Record
from bayescr.spec import serial
from bayescr.spec.sampling import Sampling

FORMAT = 3
_PATIENTS, _DOCUMENT = "patients", "bayescr"


def save(fit: Posterior, path: str | os.PathLike[str], *, data: bool, extra: Any = None) -> None:
    record = fit._record
    groups = {name: node.to_dataset() for name, node in record.idata.children.items()}
    structure = record.structure.to_plain()
    # For the curves of a fit that is saved without its rows.
    structure["facts"]["thin_spans"] = fit._thin_spans()
    document = {
        "specification": serial.to_plain(record.spec),
        "structure": structure,
        "sampling": asdict(record.sampling),
        "warnings": list(record.warnings),
        "versions": record.versions,
        "extra": extra,
    }
    if data and fit._cohort is not None:
        groups[_PATIENTS], document["patients"] = _encode(fit._cohort.table)
    groups[_DOCUMENT] = xr.Dataset(
        {"json": ("byte", np.frombuffer(json.dumps(document).encode(), dtype=np.uint8))}
    )
    root = xr.Dataset(
        attrs={
            "bayescr_format": FORMAT,
            "sha256": _digest(groups),
            "groups": " ".join(sorted(groups)),
        }
    )
    with atomically(path) as draft:
        xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(draft, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> tuple[Record, Cohort | None, Any]:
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


def _unpack(tree: xr.DataTree, path: str | os.PathLike[str]) -> tuple[Record, Cohort | None, Any]:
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
    migration.upgrade(document, found)
    spec = serial.from_plain(document["specification"])
    structure = Structure.from_plain(document["structure"])
    for encoder in structure.design.encoders:
        syntax.parse(encoder.formula, encoder.variables)
    cohort = None
    if _PATIENTS in groups:
        with recording(mute=True):
            cohort = build_cohort(
                spec, _decode(groups.pop(_PATIENTS), document["patients"]), structure
            )
    idata = xr.DataTree.from_dict(groups)
    sampling = Sampling(**document["sampling"])
    return (
        Record(spec, structure, sampling, idata, tuple(document["warnings"]), document["versions"]),
        cohort,
        document["extra"],
    )


def fingerprint(table: pd.DataFrame) -> str:
    """Of a table's values, labels and types, as they would be saved."""
    arrays, headers = _encode(table)
    return hashlib.sha256(json.dumps([_digest({_PATIENTS: arrays}), headers]).encode()).hexdigest()


def _digest(groups: dict[str, xr.Dataset]) -> str:
    digest = hashlib.sha256()
    for _, group in sorted(groups.items()):
        for name in sorted(map(str, group.variables)):
            values = group[name].values
            numeric = values.dtype.kind in "biuf"
            digest.update(
                values.astype("<f8").tobytes()
                if numeric
                else "\0".join(map(str, values.ravel())).encode()
            )
    return digest.hexdigest()


def _encode(table: pd.DataFrame) -> tuple[xr.Dataset, list[dict[str, Any]]]:
    """The index, then each column: numbers as they are, and anything else as codes into a list of
    labels.
    """
    arrays, headers = {}, []
    for at, column in enumerate(
        [table.index.to_flat_index().to_series(), *(one for _, one in table.items())]
    ):
        header: dict[str, Any] = {"name": column.name if isinstance(column.name, str) else None}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            values = column.to_numpy()
        else:
            header["categorical"] = isinstance(column.dtype, pd.CategoricalDtype)
            values, labels = pd.factorize(column, sort=header["categorical"])
            plain = [
                label.item() if isinstance(label, np.number | np.bool_) else label
                for label in labels.tolist()
            ]
            header["labels"] = [
                label if isinstance(label, str | int | float) else str(label) for label in plain
            ]
        arrays[f"column_{at}"] = ("row", values)
        headers.append(header)
    return xr.Dataset(arrays), headers


def _decode(arrays: xr.Dataset, headers: list[dict[str, Any]]) -> pd.DataFrame:
    columns = []
    for at, header in enumerate(headers):
        values = arrays[f"column_{at}"].values
        if header.get("categorical"):
            values = pd.Categorical.from_codes(values, header["labels"])
        elif "labels" in header:
            values = np.array([*header["labels"], None], dtype=object)[values]
        columns.append(values)
    named = {
        header["name"]: values for header, values in zip(headers[1:], columns[1:], strict=True)
    }
    return pd.DataFrame(named).set_axis(pd.Index(columns[0], name=headers[0]["name"]))
