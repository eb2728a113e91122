"""How format_2.nc and its answers were made, from simulated data.

They stand for that format: never remake them.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import bayescr as bcr
from tests.reference.answers import answers

if __name__ == "__main__":
    warnings.simplefilter("ignore", bcr.BayescrWarning)
    data = bcr.simulate.chatterjee(1500, missing=0.3, seed=3).data
    data = data.assign(entry=np.ceil(data.time * (data.index % 5) / 10), time=np.ceil(data.time))
    outcome = bcr.Outcome(
        "time", "case", traits=bcr.Traits(["er", "pr"]), entry="entry", resolution=1, rounding="up"
    )
    path = Path(__file__).with_suffix(".nc")
    bcr.Model("x", data, outcome=outcome).fit(seed=1, draws=30, chains=2, progress=False).save(path)
    path.with_suffix(".json").write_text(json.dumps(answers("traits", bcr.load(path))) + "\n")
