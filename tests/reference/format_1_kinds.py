"""How format_1_*.nc and their answers were made, from simulated data.

They stand for that format: never remake them.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import bayescr as bcr
from tests.reference.answers import answers

OVER = [bcr.Misattribution("other", "prostate", bcr.Validation(8, 148))]


def models():
    registry = bcr.simulate.registry(300, seed=2)
    ages = registry.data.assign(exit=np.floor(registry.data.age + registry.data.years))
    on_age = bcr.Outcome("exit", "status", censored="alive", entry="age", resolution=1)
    return {
        "traits": bcr.simulate.chatterjee(1500, missing=0.3, seed=2).model(),
        "cut": registry.model(formula="advanced + age", mechanisms=OVER),
        "exposure": bcr.simulate.three_mechanisms(500, seed=2).model(),
        "entry": registry.model(formula="advanced", data=ages, outcome=on_age),
        "no_data": registry.model(formula="advanced + age", strata="treated", mechanisms=OVER),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bcr.BayescrWarning)
    for kind, model in models().items():
        path = Path(__file__).with_name(f"format_1_{kind}.nc")
        model.fit(seed=1, draws=30, chains=2, cut=kind == "cut", progress=False).save(
            path, data=kind != "no_data"
        )
        path.with_suffix(".json").write_text(json.dumps(answers(kind, bcr.load(path))) + "\n")
