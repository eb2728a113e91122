"""Run the benchmarks, on a quiet machine.

Each is kept when it finishes: delete its file to measure it again.
"""

import argparse
import json
import warnings
from pathlib import Path

import pandas as pd

from tests.benchmarks import estimators, posterior, registry
from tests.benchmarks.measuring import ROOT
from tests.replication.study import markdown

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        registry.registry,
        registry.evidence,
        registry.gaps,
        registry.million,
        registry.million_with_gaps,
        registry.newdata,
        registry.first_run,
        posterior.textbook,
        posterior.jags,
        posterior.gradient,
        posterior.subtype_gradient,
        posterior.memory,
        estimators.cox,
        estimators.two_stage,
        estimators.transformed_km,
        estimators.curves,
        estimators.reading,
        estimators.imports,
        estimators.scaling,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"among {', '.join(BENCHMARKS)}; by default all")
    parser.add_argument("--store", type=Path, default=ROOT / ".studies" / "benchmarks")
    chosen, rows = parser.parse_args(), []
    chosen.store.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    for name in chosen.names or BENCHMARKS:
        if not (path := chosen.store / f"{name}.json").exists():
            path.write_text(json.dumps(list(BENCHMARKS[name]())))
        rows += json.loads(path.read_text())
    table = pd.DataFrame(rows)
    print(markdown(table.drop(columns=["Target", "Met"])))
    for row in table[table["Met"] != "yes"].itertuples():
        print(f"Short of its target, {row.Target}: {row.Work}")
