"""How format_2_readings.nc and its answers were made, by version 0.2.0 from simulated data.

Never remake them.

The model has a sum of comparisons, and an error table without labels for a column that is not in
sorted order.
"""

import json
import warnings
from pathlib import Path

import pandas as pd

import bayescr as bcr
from tests.reference.answers import answers

if __name__ == "__main__":
    warnings.simplefilter("ignore", bcr.BayescrWarning)
    simulation = bcr.simulate.three_mechanisms(600, seed=3)
    smoker = pd.Categorical.from_codes(1 - simulation.data.smoker, ["yes", "no"])
    model = simulation.model(
        formula="smoker + C((male > 0) + (old > 0))",
        data=simulation.data.assign(smoker=smoker, old=simulation.data.index % 3 // 2),
        mechanisms=[bcr.Misclassified("smoker", predictive=[[0.7, 0.3], [0.05, 0.95]])],
    )
    path = Path(__file__).with_suffix(".nc")
    model.fit(seed=1, draws=30, chains=2, progress=False).save(path)
    path.with_suffix(".json").write_text(json.dumps(answers("readings", bcr.load(path))) + "\n")
