"""How format_3.nc and its answers were made, from simulated data.

They stand for that format: never remake them.
"""

import json
import warnings
from pathlib import Path

import bayescr as bcr
from tests.reference.answers import answers

if __name__ == "__main__":
    warnings.simplefilter("ignore", bcr.BayescrWarning)
    simulation = bcr.simulate.registry(600, seed=3)
    model = simulation.model(
        formula="ns(age, 2) + I((advanced > 0) + (treated > 0))",
        data=simulation.data.assign(centre=lambda d: d.index // 10, w=lambda d: 1 + d.index % 3),
        mechanisms=[bcr.Misattribution("other", "prostate", bcr.Validation(8, 148))],
        weights="w",
        weighting="sampling",
        cluster="centre",
    )
    path = Path(__file__).with_suffix(".nc")
    model.fit(seed=1, draws=30, chains=2, progress=False).save(path)
    path.with_suffix(".json").write_text(json.dumps(answers("design", bcr.load(path))) + "\n")
