"""Consoles, homes, workers, caches and libraries that differ from ours."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayescr as bcr
from bayescr.cli import main
from bayescr.files.writing import write_text
from bayescr.posterior.pymc import expected_events_op
from tests import arviz_calls
from tests.helpers import over

OUTCOME = ["--time", "years", "--event", "status", "--censored", "alive"]


def python(*arguments, **environment):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])} | environment
    return subprocess.run(
        [sys.executable, *map(str, arguments)], env=environment, capture_output=True
    )


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_a_pipe_that_cannot_show_a_label_loses_nothing(simulation, tmp_path):
    simulation.data.assign(site=np.resize(["Łódź", "東京"], 4000)).to_csv(tmp_path / "a.csv")
    command = ["-m", "bayescr", "estimate", tmp_path / "a.csv", *OUTCOME, "--formula", "site"]
    text = python(*command, "--out", tmp_path / "out", PYTHONIOENCODING="cp437")
    assert text.returncode == 0 and rb"site[T.\u6771\u4eac]" in text.stdout
    assert "東京" in (tmp_path / "out" / "estimate.txt").read_text(encoding="utf-8")
    assert "東京" in python(*command, "--format", "csv", PYTHONIOENCODING="cp437").stdout.decode()


def test_a_home_that_cannot_be_written_moves_the_cache_with_a_notice(tmp_path):
    (tmp_path / "file").touch()
    code = "from bayescr.samplers import compiling; compiling.keep_draw()"
    result = python(
        "-c",
        code,
        HOME=str(tmp_path / "file" / "home"),
        PYTENSOR_FLAGS="floatX=float64",
        TMPDIR=str(tmp_path),
    )
    assert result.returncode == 0 and b"kept in a temporary folder" in result.stderr
    assert not list(tmp_path.glob("bayescr-*"))


def square(seed):
    return pd.DataFrame({"value": [seed % 1000]})


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "loky", "sequential"])
def test_every_back_end_gives_the_same_replicates(backend):
    with joblib.parallel_config(backend, n_jobs=2):
        found = bcr.simulate.replicate(square, 3)
    pd.testing.assert_frame_equal(found, bcr.simulate.replicate(square, 3, n_jobs=1))


def test_arvizs_functions_take_the_draws():
    arviz_calls.check()


@pytest.mark.skipif(os.name != "posix", reason="Permission bits are POSIX's.")
def test_writing_over_a_file_keeps_its_permissions_and_its_links(tmp_path):
    (private := tmp_path / "report.html").touch(0o640)
    (link := tmp_path / "latest.html").symlink_to(private)
    write_text(link, "new")
    assert (
        link.is_symlink()
        and private.read_text() == "new"
        and private.stat().st_mode & 0o777 == 0o640
    )


def test_the_compiled_loops_key_follows_its_constants_names_and_module(monkeypatch):
    keys = set()
    for function in (lambda x: np.exp(x) + 1, lambda x: np.exp(x) + 2, lambda x: np.log(x) + 1):
        monkeypatch.setattr(expected_events_op, "_sum", function)
        keys.add(expected_events_op._for_numba(None, None)[1])
    function.__module__ = "moved"
    assert len({*keys, expected_events_op._for_numba(None, None)[1]}) == 4


def test_a_store_never_gives_the_fit_of_other_data(simulation, tmp_path):
    arm = pd.Categorical.from_codes(simulation.data.treated, ["control", "drug"])
    for levels in (["control", "drug"], ["drug", "control"], ["drug", "control"]):
        model = simulation.model(
            formula="arm",
            data=simulation.data.assign(arm=arm.reorder_categories(levels)),
            mechanisms=over(0.05),
        )
        study = bcr.sensitivity(model, [0.05], seed=1, store=tmp_path, progress=False)
        assert set(study.summary().term) == {f"arm[T.{levels[1]}]"}
    assert len(list(tmp_path.iterdir())) == 2


def test_a_written_specification_alone_repeats_the_run(simulation, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        simulation.data[:50].to_excel(book, sheet_name="pilot")
        simulation.data[:800].assign(age=lambda d: d.age.mask(d.index < 9, 999)).to_excel(
            book, sheet_name="main"
        )
    flags = [
        "--sheet",
        "main",
        "--missing-value",
        "age=999",
        "--missing",
        "drop",
        "--formula",
        "age",
        "--kind",
        "model",
    ]
    first = run(
        "estimate",
        path,
        *OUTCOME,
        *flags,
        "--method",
        "cox",
        "--option",
        "ties=efron",
        "--out",
        tmp_path / "out",
    )
    spec = tmp_path / "out" / "model.toml"
    assert (
        run("estimate", path, "--spec", spec).stdout == first.stdout
        and "791 subjects" in first.stdout
    )
    assert "50 subjects" in run("describe", path, "--spec", spec, "--sheet", "pilot").stdout
    with pytest.warns(bcr.DataWarning, match="Dropped 9"):
        assert "791 subjects" in repr(
            bcr.Model.from_spec(spec, bcr.read(path, **tomllib.loads(spec.read_text())["read"]))
        )
    spec.write_text(spec.read_text().replace("sheet =", "shet ="))
    assert "Did you mean 'sheet'?" in run("describe", path, "--spec", spec).stderr


def test_warnings_errors_and_the_report_name_flags(simulation, tmp_path):
    simulation.data.assign(w=2).to_csv(path := tmp_path / "a.csv")
    result = run(
        "fit", path, *OUTCOME, "--weights", "w", "--method", "laplace", "--out", tmp_path / "out"
    )
    for text in (
        " ".join(result.stderr.split()),
        (tmp_path / "out" / "report.html").read_text(encoding="utf-8"),
    ):
        assert "Give --weighting counts" in text and "weighting=" not in text
    assert "--cluster column" in run("describe", path, *OUTCOME, "--formula", "cluster(w)").stderr
