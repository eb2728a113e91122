"""Bringing a saved fit up to today's format, so that it goes on meaning what it meant."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayescr.estimands.bayesian.posterior import AS_SAVED
from bayescr.formula import dialect, syntax
from bayescr.results import old_warnings
from bayescr.spec.fields import label_key
from bayescr.values.columns import NA


def upgrade(document: dict[str, Any], groups: dict[str, xr.Dataset], found: int) -> None:
    """Change the JSON and the arrays of a file of the format `found` in place."""
    if found < 2:
        _from_format_1(document)
    if found < 3:
        _from_format_2(document)
    if found < 4:
        _from_format_3(groups)
    if found < 5:  # its averages over the cohort took no account, or another, of who was sampled
        groups["sample_stats"].attrs[AS_SAVED] = 1
    if found < 7:
        _from_format_6(document, groups)
    if "findings" not in document:
        document["findings"] = list(map(old_warnings.as_finding, document["warnings"]))


def _from_format_1(document: dict[str, Any]) -> None:
    """State what format 1 left to other defaults: exact entry times, and a coarser grid."""
    outcome, baseline = (document["specification"][name] for name in ("outcome", "baseline"))
    if "resolution" in outcome and "entry" in outcome:
        outcome["entry_rounded"] = False
    if "intervals" not in baseline and "cuts" not in baseline:
        baseline["cuts"] = document["structure"]["edges"][1:-1]


def _from_format_2(document: dict[str, Any]) -> None:
    """Spell out what format 2 read otherwise: sums of comparisons, and unlabelled tables."""
    spec = document["specification"]
    encoders = document["structure"]["design"]["encoders"]
    headers = [column["name"] or "" for column in document.get("patients", [])]
    headers += [name for encoder in encoders for name in encoder["variables"]]

    def respell(holder: dict[str, Any], key: str) -> None:
        if isinstance(holder.get(key), str):
            holder[key] = syntax.with_sums_as_either(holder[key], headers)

    respell(spec, "formula")
    for cause in spec["formula"] if isinstance(spec["formula"], dict) else []:
        respell(spec["formula"], cause)
    for encoder in encoders:
        respell(encoder, "formula")
        encoder["state"] = {
            dialect.sums_as_either(call): state for call, state in encoder["state"].items()
        }

    own_order = {
        label_key(name): levels
        for encoder in encoders
        for name, levels in encoder["levels"].items()
    }
    for mechanism in spec["mechanisms"]:
        respell(mechanism, "formula")
        respell(mechanism, "prevalence")
        levels = own_order.get(label_key(mechanism.get("column")))
        for way in ("predictive", "counts"):
            if levels and isinstance(table := mechanism.get(way), list):
                rows = [dict(zip(levels, row, strict=True)) for row in table]
                mechanism[way] = dict(zip(levels, rows, strict=True))


def _from_format_3(groups: dict[str, xr.Dataset]) -> None:
    """Label the dimensions that format 3 left bare."""
    posterior, constants = groups["posterior"], groups["constant_data"]
    if "state" in constants.dims:
        constants["state"] = posterior["state"]
    if (design := groups.get("design")) is not None:
        design["chain"], design["draw"] = posterior["chain"], posterior["draw"]
        design["axis"] = design["point"].values[1:]


def _from_format_6(document: dict[str, Any], groups: dict[str, xr.Dataset]) -> None:
    """Empty the cells of a category "NA", which format 6 read as a gap."""
    for position, header in enumerate(document.get("patients", [])):
        if position and header.get("categorical") and NA in header["labels"]:  # 0 is the index
            codes, gap = groups["patients"][f"column_{position}"].values, header["labels"].index(NA)
            codes[:] = np.where(codes == gap, -1, codes - (codes > gap))
            header["labels"].remove(NA)
