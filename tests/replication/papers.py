"""Reproduce every row of the papers' simulation tables."""

import re
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from tests.replication import designs
from tests.replication.study import collect, markdown, options

PUBLISHED = Path(__file__).parent / "published"
STUDIES = tomllib.loads((PUBLISHED / "studies.toml").read_text(encoding="utf-8"))
FAR = 3


def published(name):
    return pd.read_csv(PUBLISHED / f"{name}.csv", dtype=str, keep_default_na=False)


def compare(name, design, replicates, store, jobs=1):
    """One row for each printed figure of one design, with ours beside it."""
    arguments = {
        key: value if value.isalpha() else float(value)
        for key, value in re.findall(r"(\w+)=(\S+)", design)
    }
    cells, study = [], STUDIES[name]
    replicates *= study.get("multiples", {}).get(design, 1)
    ours = collect(
        f"{name}/{design}", partial(getattr(designs, name), **arguments), replicates, store, jobs
    )
    for row in published(name).query("design == @design").to_dict("records"):
        solved = ours[(ours.method == row["method"]) & (ours.term == row["term"])].dropna(
            subset="estimate"
        )
        keys = {key: row.pop(key) for key in ("design", "method", "term")}
        for statistic, printed in row.items():
            if not printed:
                continue
            value, error = designs.statistic(statistic, solved)
            digits = len(printed.partition(".")[2])
            # Our Monte Carlo error, the paper's at its own number of replicates, and its rounding.
            combined = np.sqrt(
                error**2 * (1 + len(solved) / study["replicates"]) + 10 ** (-2 * digits) / 12
            )
            address = " ".join([*keys.values(), statistic])
            note = next(
                (
                    at
                    for at, one in enumerate(study.get("notes", []), 1)
                    if re.search(one["cells"], address)
                ),
                0,
            )
            text = (
                f"{printed} / {value:.{digits}f} ± {error:.{digits + (error < 0.5 * 10**-digits)}f}"
            )
            z = (value - float(printed)) / combined
            cells.append(
                keys
                | {
                    "solved": len(solved),
                    "statistic": statistic,
                    "text": text,
                    "z": z,
                    "note": note,
                }
            )
    return pd.DataFrame(cells)


def page(name, cells, replicates):
    study, far = STUDIES[name], cells.z.abs() > FAR
    text = cells.text.mask(far, "**" + cells.text + "**") + cells.note.map(
        lambda at: f" ({at})" * (at > 0)
    )
    keys = ["design", "method", "term", "solved"]
    table = cells.assign(text=text).pivot_table(
        "text", keys, "statistic", "first", fill_value="", sort=False
    )
    notes = "".join(
        f"{at}. {' '.join(one['why'].split())}\n"
        for at, one in enumerate(study.get("notes", []), 1)
    )
    return (
        f"# {study['title']}\n\nWritten by `python -m tests.replication.papers {name} "
        f"--replicates {replicates}`. [Validation](../validation.md) says how to read it.\n\n"
        f"{study['design'].strip()}\n\nOf {len(cells)} printed figures, {far.sum()} are more than "
        f"{FAR} combined errors from ours, and {(far & (cells.note == 0)).sum()} of those have no "
        f"note.\n\n{notes}\n{markdown(table.reset_index())}"
    )


if __name__ == "__main__":
    chosen = options(__doc__, 500, STUDIES)
    for name in chosen.names:
        parts = [
            compare(name, one, chosen.replicates, chosen.store, chosen.jobs)
            for one in published(name).design.unique()
        ]
        cells = pd.concat(parts, ignore_index=True)
        (chosen.out / f"{name}.md").write_text(
            page(name, cells, chosen.replicates), encoding="utf-8"
        )
        print(
            name,
            len(cells),
            "figures; these are far off:",
            cells[cells.z.abs() > FAR].to_string(),
            sep="\n",
        )
