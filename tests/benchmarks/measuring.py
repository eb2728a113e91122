"""Clocks, memory gauges and the row that a benchmark reports."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

ROOT = Path(__file__).parents[2]


def seconds(work, repeats=3):
    """The best of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turn(*works, rounds=3):
    """The best time of each.

    They take turns, so that a slow spell of the machine slows them all.
    """
    by_round = [[seconds(work, 1) for work in works] for _ in range(rounds)]
    return [min(times) for times in zip(*by_round, strict=True)]


def allocated(work):
    """The peak of the bytes that `work` allocates."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def python(code, *arguments, **variables):
    """Run a fresh interpreter, and return what it prints."""
    environment = os.environ | {"PYTHONPATH": str(ROOT), **variables}
    return subprocess.run(
        [sys.executable, "-c", code, *arguments],
        check=True,
        capture_output=True,
        text=True,
        env=environment,
    ).stdout


def peak_gigabytes(code):
    """A whole process's peak resident memory, as Linux reports it."""
    report = "print(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"
    return int(python(f"{code}\n{report}").split()[-1]) * 1024 / 1e9


def r_seconds(table, setup, call, repeats=2):
    """The best time of `call` in R's survival package, with `table` as `d`.

    Reading it is not counted.
    """
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "d.csv", index=False)
        code = (
            f"library(survival); d <- read.csv('{path}'); invisible({{{setup}}}); "
            f"cat(min(replicate({repeats}, system.time({call})[3])))"
        )
        return float(
            subprocess.run(
                ["Rscript", "-e", code], check=True, capture_output=True, text=True
            ).stdout
        )


def faster(work, ours, against, theirs, target, unit="s"):
    ratio = theirs / ours if unit.endswith("s") and "/" not in unit else ours / theirs
    return _row(
        work,
        ours,
        against,
        theirs,
        unit,
        f"{ratio:,.{1 if ratio < 100 else 0}f} times as fast",
        f"at least {target:,}",
        ratio >= target,
    )


def within(work, ours, against, theirs, target, unit="s"):
    return _row(
        work,
        ours,
        against,
        theirs,
        unit,
        f"{ours / theirs:.2f} times",
        f"at most {target}",
        ours / theirs <= target,
    )


def under(work, gigabytes, target):
    return {
        "Work": work,
        "Ours": f"{gigabytes:.2f} GB",
        "Against": "",
        "Result": "",
        "Target": f"under {target} GB",
        "Met": "yes" if gigabytes < target else "no",
    }


def _row(work, ours, against, theirs, unit, result, target, met):
    ours, theirs = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in (ours, theirs))
    return {
        "Work": work,
        "Ours": f"{ours} {unit}",
        "Against": f"{against}: {theirs} {unit}",
        "Result": result,
        "Target": target,
        "Met": "yes" if met else "no",
    }
