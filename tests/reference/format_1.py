"""How format_1.nc and format_1.json were made, from simulated data.

They stand for that format: never remake them.
"""

import json
from pathlib import Path

import bayescr as bcr

if __name__ == "__main__":
    mechanisms = [bcr.Misattribution("other", "prostate", bcr.Validation(8, 148))]
    model = bcr.simulate.registry(300, seed=1).model(
        formula="cr(age, df=2) + C(advanced)", mechanisms=mechanisms
    )
    fit = model.fit(seed=1, draws=50, chains=2)
    fit.save(Path(__file__).with_suffix(".nc"))
    tables = {
        "summary": fit.summary(),
        "rates": fit.rates(),
        "crosscheck": fit.crosscheck(),
        "curves": fit.cumulative_incidence([5]),
    }
    expected = {name: table.estimate.tolist() for name, table in tables.items()}
    Path(__file__).with_suffix(".json").write_text(
        json.dumps(expected | {"cases": fit.cause_probabilities().shape}, indent=1) + "\n"
    )
