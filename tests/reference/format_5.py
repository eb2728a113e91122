"""How format_5.nc and its answers were made, from simulated data. Never remake them."""

import json
import warnings
from pathlib import Path

import bayescr as bcr
from tests.helpers import over
from tests.reference.answers import answers

if __name__ == "__main__":
    warnings.simplefilter("ignore", bcr.BayescrWarning)
    simulation = bcr.simulate.registry(600, seed=6)
    model = simulation.model(formula="advanced + age + treated", mechanisms=over(bcr.Beta(8, 140)))
    path = Path(__file__).with_suffix(".nc")
    model.fit(seed=1, draws=30, chains=2, method="laplace").save(path)
    path.with_suffix(".json").write_text(json.dumps(answers("groups", bcr.load(path))) + "\n")
