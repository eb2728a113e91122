"""How format_4_pymc.nc and its answers were made, from simulated data.

They stand for that format: never remake them.
"""

import json
import warnings
from pathlib import Path

import pymc as pm

import bayescr as bcr
from tests.reference.answers import answers

if __name__ == "__main__":
    warnings.simplefilter("ignore", bcr.BayescrWarning)
    studied = [bcr.Misattribution("other", "prostate", bcr.Validation(8, 148))]
    model = bcr.simulate.registry(600, seed=4).model(
        formula="advanced + age + treated", mechanisms=studied
    )
    with model.pymc() as pymc_model:
        pm.Potential("no harm", -pm.math.log1pexp(100 * pymc_model["beta"][2]))
        idata = pm.sample(30, chains=2, random_seed=1)
    path = Path(__file__).with_name("format_4_pymc.nc")
    model.from_pymc(idata, added="treatment does not raise other-cause mortality").save(path)
    path.with_suffix(".json").write_text(json.dumps(answers("pymc", bcr.load(path))) + "\n")
