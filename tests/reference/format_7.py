"""How format_7.nc and its answers were made, from simulated data. Never remake them.

Run with `format_6_na na_gap` by 0.6.0, it made format_6_na.nc, in which "NA" is a gap, and
format_6_no_data.nc, whose warnings name rows.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayescr as bcr
from tests.reference.answers import answers

if __name__ == "__main__":
    warnings.simplefilter("ignore", bcr.BayescrWarning)
    name, kind = sys.argv[1:] or ("format_7", "na_level")
    data = bcr.simulate.registry(400, seed=7).data.rename(index="MRN {}, (a). B".format)
    data["region"] = pd.Categorical(np.resize(["APAC", "EU", "NA", "EU"], 400))
    data.iloc[5, data.columns.get_loc("age")] = 9999
    data.iloc[7:9, data.columns.get_loc("years")] = np.nan
    data.iloc[11, data.columns.get_loc("status")] = data.status.iloc[11].upper()
    outcome = bcr.Outcome("years", "status", censored="alive")
    model = bcr.Model("region + log(age)", data, outcome=outcome, missing="model")
    fit = model.fit(seed=1, draws=20, chains=2, method="laplace")
    fit.save(path := Path(__file__).with_name(f"{name}.nc"))
    path.with_suffix(".json").write_text(json.dumps(answers(kind, bcr.load(path))) + "\n")
    if kind == "na_gap":
        fit.save(path.with_name("format_6_no_data.nc"), data=False)
