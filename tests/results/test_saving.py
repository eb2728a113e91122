"""Saved fits."""

import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayescr as bcr
from bayescr.results import storage
from tests.helpers import ROUND_OFF, assert_labelled, fit, over
from tests.reference.answers import ASKED, answers

REFERENCE = Path(__file__).parents[1] / "reference"
NEW = {"age": [55, 80], "région": ["Süd", "north"], "treated": [True, False]}


@pytest.fixture(scope="module")
def awkward(simulation):
    data = simulation.data.head(1500).rename(index="P{}".format)
    data = data.assign(
        région=pd.Categorical(np.resize(["north", "Süd", "east"], 1500), ["Süd", "north", "east"]),
        treated=data.treated.astype("boolean"),
        start=pd.Timestamp("2000-01-01"),
        end=pd.Timestamp("2000-01-02") + pd.to_timedelta(np.round(data.years * 365), "D"),
    )
    outcome = bcr.Outcome("end", "status", censored="alive", origin="start", unit="years")
    return fit(
        bcr.Model(
            "cr(age, df=3) + région + treated",
            data,
            outcome=outcome,
            mechanisms=over(bcr.Between(0.02, 0.08)),
        ),
        method="laplace",
    )


def tables(result):
    return [
        result.summary(),
        result.rates(),
        result.diagnostics(),
        result.cumulative_incidence([5], NEW),
    ]


def as_lists(result):
    found = [*tables(result), result.cumulative_hazard([5])]
    found += [result.crosscheck(), result.cause_probabilities()]
    return [table.reset_index().to_dict("list") for table in found]


def test_a_new_process_gives_the_same_tables_and_predictions(awkward, tmp_path):
    awkward.save(tmp_path / "fit.nc")
    code = (
        "import json, sys, bayescr; from tests.results.test_saving import as_lists; "
        "print(json.dumps(as_lists(bayescr.load(sys.argv[1]))))"
    )
    printed = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", code, tmp_path / "fit.nc"],
        capture_output=True,
        check=True,
        cwd=REFERENCE.parents[1],
    )
    for ours, theirs in zip(as_lists(awkward), json.loads(printed.stdout), strict=True):
        pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(theirs), **ROUND_OFF)


def test_without_data_no_row_is_kept_and_arviz_opens_the_file(awkward, tmp_path):
    import arviz

    awkward.save(tmp_path / "fit.nc", data=False)
    loaded = bcr.load(tmp_path / "fit.nc")
    assert b"P1499" not in (tmp_path / "fit.nc").read_bytes()
    for ours, theirs in zip(tables(awkward), tables(loaded), strict=True):
        pd.testing.assert_frame_equal(ours, theirs)
    with pytest.raises(bcr.DataError, match="saved with data=False"):
        loaded.crosscheck()
    np.testing.assert_array_equal(
        arviz.from_netcdf(tmp_path / "fit.nc").posterior["beta"], awkward.idata.posterior["beta"]
    )


def test_a_file_of_format_1_opens_whole():
    loaded = bcr.load(REFERENCE / "format_1.nc")
    expected = json.loads((REFERENCE / "format_1.json").read_text())
    found = {
        "summary": loaded.summary(),
        "rates": loaded.rates(),
        "crosscheck": loaded.crosscheck(),
        "curves": loaded.cumulative_incidence([5]),
    }
    for name, table in found.items():
        np.testing.assert_allclose(table.estimate, expected[name], rtol=1e-6)
    assert loaded.cause_probabilities().shape == tuple(expected["cases"]) and loaded.seed == 1


@pytest.mark.filterwarnings(
    "ignore:The curve rests on very few", "ignore:'smoker' is related to the other"
)
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((f"format_1_{kind}", kind) for kind in ASKED),
        ("format_2", "traits"),
        ("format_2_readings", "readings"),
        ("format_3", "design"),
        ("format_4_pymc", "pymc"),
        ("format_4_metropolis", "metropolis"),
        ("format_5", "groups"),
        *((f"format_6_{kind}", kind) for kind in ("review", "life_table", "gaps")),
        ("format_6_na", "na_gap"),
        ("format_7", "na_level"),
    ],
)
def test_each_kind_of_saved_file_gives_the_answers_that_it_gave(name, kind):
    path = REFERENCE / f"{name}.nc"
    loaded = bcr.load(path)
    assert_labelled(loaded.idata)
    found = answers(kind, loaded)
    expected = json.loads(path.with_suffix(".json").read_text())
    for asked, table in expected.items():
        for column, values in table.items():
            np.testing.assert_allclose(
                found[asked][column], values, rtol=1e-5, atol=1e-7, err_msg=f"{asked}: {column}"
            )


@pytest.mark.filterwarnings("ignore:The curve rests on very few")
def test_a_file_of_format_1_keeps_its_meaning_when_saved_again(tmp_path):
    loaded = bcr.load(REFERENCE / "format_1_entry.nc")
    loaded.save(tmp_path / "again.nc")
    assert answers("entry", bcr.load(tmp_path / "again.nc")) == answers("entry", loaded)


def test_newer_damaged_and_foreign_files_get_clear_errors(awkward, tmp_path):
    path = tmp_path / "fit.nc"
    awkward.save(path)
    with h5py.File(path, "r+") as file:
        file["posterior/beta"][0, 0, 0] += 1e-9
    with pytest.raises(bcr.DataError, match="do not match its checksum"):
        bcr.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["bayescr_format"] = storage.FORMAT + 1
    with pytest.raises(bcr.DataError, match=rf"has format {storage.FORMAT + 1}.*Upgrade bayescr"):
        bcr.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(bcr.DataError, match="is damaged"):
        bcr.load(path)
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(bcr.DataError, match=r"not one that Fit\.save wrote"):
        bcr.load(tmp_path / "other.nc")


def test_a_failed_save_leaves_the_earlier_file(awkward, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.nc").write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(bcr.DataError, match="No space left"):
        awkward.save(tmp_path / "fit.nc")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_a_saved_formula_can_call_only_listed_functions(awkward, tmp_path, monkeypatch):
    plain = awkward._inference.structure.to_plain()
    plain["design"]["encoders"][0]["formula"] = "print(age)"
    monkeypatch.setattr(storage.Structure, "to_plain", lambda _: plain)
    awkward.save(tmp_path / "fit.nc", data=False)
    with pytest.raises(bcr.SpecError, match="no function 'print'"):
        bcr.load(tmp_path / "fit.nc")


def test_an_earlier_fit_has_the_new_estimands():
    loaded = bcr.load(REFERENCE / "format_4_metropolis.nc")
    difference = loaded.compare([10], "treated").estimate.to_numpy()
    by_group = loaded.cumulative_incidence([10], at="treated").estimate.to_numpy()
    np.testing.assert_allclose(difference, by_group[2:] - by_group[:2])
    man = {"advanced": 1, "age": 70, "treated": 0}
    without_rows = bcr.load(REFERENCE / "format_1_no_data.nc")
    assert len(without_rows.contrast(man, man | {"age": 60})) == 2
    with pytest.raises(bcr.SpecError, match="saved without its rows"):
        without_rows.contrast({"age": 70}, {"age": 60})
