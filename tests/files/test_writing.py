"""A write happens whole, or leaves everything as it was."""

import os
import subprocess
import sys
from pathlib import Path

import filelock
import pytest
from click.testing import CliRunner

import bayescr as bcr
from bayescr.cli import main
from bayescr.files import writing
from bayescr.results import integrity

REFERENCE = Path(__file__).parents[1] / "reference"
posix = pytest.mark.skipif(os.name != "posix", reason="Pipes and limits on size are POSIX's.")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def estimate(out, *more):
    flags = f"--time years --event status --censored alive --formula age --out {out}"
    return CliRunner().invoke(
        main, ["estimate", str(REFERENCE / "cohort.csv"), *flags.split(), *more]
    )


@posix
def test_a_full_disk_leaves_python_running_and_the_fit_in_hand(tmp_path):
    code = f"""
import gc, os, resource, bayescr as bcr
fit = bcr.load({str(REFERENCE / "format_5.nc")!r})
_, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, hard))
try:
    fit.save("fit.nc")
except bcr.DataError:
    gc.collect()
    print(os.listdir())
resource.setrlimit(resource.RLIMIT_FSIZE, (hard, hard))
fit.save("fit.nc")
print(bcr.load("fit.nc").summary().equals(fit.summary()))
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stdout.split()) == (0, ["[]", "True"])


@posix
def test_a_read_only_file_and_a_pipe_stay(tmp_path):
    (frozen := tmp_path / "frozen.csv").write_text("as submitted")
    frozen.chmod(0o444)
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    for path in (frozen, pipe):
        with pytest.raises(bcr.DataError):
            writing.write_text(path, "new")
    assert frozen.read_text() == "as submitted" and pipe.is_fifo()


@pytest.mark.parametrize("step", range(6))
def test_an_interruption_at_any_move_restores_the_earlier_files(step, tmp_path, monkeypatch):
    for name in "abc":
        (tmp_path / name).write_text("old")
    before, moves, replace = contents(tmp_path), iter(range(99)), Path.replace

    def interrupted(path, target):
        assert len({file.read_text() for file in tmp_path.glob("[a-d]")}) <= 1  # if it were killed
        if next(moves) == step:
            raise KeyboardInterrupt
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    files = {tmp_path / name: lambda path: path.write_text("new") for name in "abd"}
    with pytest.raises(KeyboardInterrupt):
        writing.write_together(files | {tmp_path / "c": None})
    assert contents(tmp_path) == before


def test_overwriting_replaces_the_whole_run_or_none_of_it(tmp_path, monkeypatch):
    assert estimate(tmp_path, "--table-format", "md").exit_code == 0
    before = contents(tmp_path)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(bcr.Table, "save", interrupt)
        assert estimate(tmp_path, "--overwrite", "--formula", "income").exit_code == 1
    assert contents(tmp_path) == before
    assert estimate(tmp_path, "--overwrite").exit_code == 0
    assert set(contents(tmp_path)) == set(before) - {"estimate_table.md"} | {"estimate_table.csv"}


def test_a_folder_is_refused_before_any_work_if_it_is_taken_or_full(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    with filelock.FileLock(tmp_path / ".bayescr.lock"):
        taken = estimate(tmp_path, "--overwrite")
    monkeypatch.setattr(os, "fsync", full)
    no_room = estimate(tmp_path / "new" / "out")
    assert [(run.exit_code, run.stdout) for run in (taken, no_room)] == [(1, "")] * 2
    assert not (tmp_path / "new").exists()


def test_damage_is_found_in_the_bytes(tmp_path):
    bcr.load(REFERENCE / "format_5.nc").save(tmp_path / "fit.nc")
    sealed, earlier = (
        path.read_bytes() for path in (tmp_path / "fit.nc", REFERENCE / "format_5.nc")
    )

    def flipped(content, place):
        return content[:place] + bytes([content[place] ^ 8]) + content[place + 1 :]

    assert integrity.is_intact(sealed) and integrity.is_intact(earlier)
    assert not any(integrity.is_intact(flipped(sealed, place)) for place in range(0, 99_999, 997))
    size_of_heap = earlier.index(b"GCOL") + 9
    (tmp_path / "fit.nc").write_bytes(flipped(earlier, size_of_heap))
    with pytest.raises(bcr.DataError):
        bcr.load(tmp_path / "fit.nc")
