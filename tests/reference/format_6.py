"""How format_6_*.nc and their answers were made, from simulated data. Never remake them."""

import json
import warnings
from pathlib import Path

import bayescr as bcr
from tests.reference.answers import answers

if __name__ == "__main__":
    warnings.simplefilter("ignore", bcr.BayescrWarning)
    trial, registry = (
        bcr.simulate.reviewed_trial(700, seed=6),
        bcr.simulate.relative_survival(500, seed=6),
    )
    table = bcr.LifeTable(
        bcr.simulate.population_table().query("45 <= age <= 100 and 1999 <= year <= 2001"),
        year="year",
        by="sex",
        multiplier=bcr.Normal(0.9, 0.05),
    )
    gaps = {
        name: trial.data[name].mask(trial.data.index % every == 0)
        for name, every in (("screened", 7), ("age", 9))
    }
    shift = bcr.Incomplete("screened", shift={1: bcr.Normal(0.5, 0.2)})
    models = {
        "review": trial.model(),
        "life_table": registry.model(
            mechanisms=[table, bcr.Misattribution("other", "cancer", bcr.Beta(1, 1))]
        ),
        "gaps": trial.model(data=trial.data.assign(**gaps), mechanisms=[shift], missing="model"),
    }
    for kind, model in models.items():
        path = Path(__file__).with_name(f"format_6_{kind}.nc")
        model.fit(seed=1, draws=30, chains=2, method="laplace").save(path)
        path.with_suffix(".json").write_text(json.dumps(answers(kind, bcr.load(path))) + "\n")
