"""A fit as one NetCDF file. It holds arrays and JSON only, so opening it runs nothing."""

from __future__ import annotations

import hashlib
import io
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
from bayescr.errors import BayescrError, DataError
from bayescr.estimands.bayesian.posterior import Posterior, Record
from bayescr.files.writing import write_bytes
from bayescr.formula import syntax
from bayescr.messages import Finding
from bayescr.results import integrity, migration, sharing, stored_rows
from bayescr.spec import sampling, serial
from bayescr.values import columns
from bayescr.warning import recording

FORMAT = 7
_PATIENTS, _DOCUMENT = "patients", "bayescr"
_WITHOUT_EXTREMES = "without_extremes"


class Saved(NamedTuple):
    """What a file holds. `extra` is a sweep's record of the cross-check."""

    record: Record
    cohort: Cohort | None
    extra: Any


def save(
    posterior: Posterior, path: str | os.PathLike[str], *, data: bool, extra: Any = None
) -> None:
    """Write a fit, with its rows if `data`, and otherwise with nothing that is a patient's own."""
    record = posterior.record
    groups = {name: node.to_dataset() for name, node in record.tree.children.items()}
    structure = record.structure.to_plain()
    structure["facts"]["thin_spans"] = posterior.sparse_spans  # for curves without the rows
    rows = posterior.rows if data else None
    described = list(posterior.covariates.values())
    if rows is None and not record.structure.facts.get(_WITHOUT_EXTREMES):
        for position, before in enumerate(described):
            described[position] = after = sharing.without_extremes(before, posterior.rows)
            for name, group in groups.items():
                groups[name] = sharing.with_renamed_extremes(group, before, after)
    structure["facts"] |= {"covariates": described, _WITHOUT_EXTREMES: rows is None}
    findings = [finding.to_plain(anonymous=rows is None) for finding in record.warnings]
    document = {
        "specification": serial.to_plain(record.spec),
        "structure": structure,
        **sampling.to_plain(record.sampling),
        "warnings": list(map(Finding.from_plain, findings)),  # as text, for earlier releases
        "findings": findings,
        "versions": record.versions,
        "extra": extra,
    }
    if rows is not None:
        groups[_PATIENTS], document["patients"] = stored_rows.encode(rows.table)
    as_bytes = np.frombuffer(json.dumps(document).encode(), dtype=np.uint8)
    groups[_DOCUMENT] = xr.Dataset({"json": ("byte", as_bytes)})
    # Format 7 differs only in that "NA" can be a level, so other files stay open to older releases.
    needs_7 = rows is not None and any(columns.has_level_na(each) for _, each in rows.table.items())
    attrs = {
        "bayescr_format": 7 if needs_7 else 6,
        "sha256": _digest(groups),
        "groups": " ".join(sorted(groups)),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    # HDF5 cannot close a file after a failed write, and then takes Python down with it.
    tree.to_netcdf(in_memory := io.BytesIO(), engine="h5netcdf")
    content = in_memory.getvalue()
    write_bytes(path, content + integrity.seal(content))


def load(path: str | os.PathLike[str]) -> Saved:
    """Read a fit of any format up to today's."""
    if not Path(path).is_file():
        raise DataError(f"There is no file {str(path)!r}.")
    try:
        if not integrity.is_intact(stored := Path(path).read_bytes()):
            raise _damaged(path)
        with xr.open_datatree(io.BytesIO(stored), engine="h5netcdf") as tree:
            return _unpack(tree, path)
    except BayescrError:
        raise
    except Exception as error:  # HDF5 and xarray fail in many ways on a broken file
        raise DataError(
            f"{path} is damaged, or is not a saved fit ({error}). Restore it, or fit again."
        ) from error


def _damaged(path: str | os.PathLike[str]) -> DataError:
    return DataError(
        f"{path} is damaged: its contents do not match its checksum. Restore it, or fit again."
    )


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
        raise _damaged(path)
    document = json.loads(groups.pop(_DOCUMENT)["json"].values.tobytes())
    migration.upgrade(document, groups, found)
    spec = serial.from_plain(document["specification"])
    structure = Structure.from_plain(document["structure"])
    for encoder in structure.design.encoders:
        syntax.parse(encoder.formula, encoder.variables)
    cohort = None
    if _PATIENTS in groups:
        table = stored_rows.decode(groups.pop(_PATIENTS), document["patients"])
        with recording(mute=True):
            cohort = build_cohort(spec, table, structure)
    record = Record(
        spec,
        structure,
        sampling=sampling.from_plain(document),
        tree=xr.DataTree.from_dict(groups),
        warnings=tuple(map(Finding.from_plain, document["findings"])),
        versions=document["versions"],
    )
    return Saved(record, cohort, document["extra"])


def fingerprint(table: pd.DataFrame) -> str:
    """Return a checksum of a table's values, labels and types, as they would be saved."""
    arrays, headers = stored_rows.encode(table)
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
