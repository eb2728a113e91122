"""One small simulated cohort on which every estimator can be run, with ties, strata and delayed
entry.
"""

import numpy as np
import pandas as pd

import bayescr as bcr

OVER = bcr.Misattribution("b", "a", 0.1)
ACCURACY = bcr.Misclassified("seen", sensitivity=0.9, specificity=0.95)


def cohort(seed, n=500):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n).round(1)
    exposed = rng.integers(0, 2, n)
    latent = rng.exponential(np.exp(-np.column_stack([0.6 * x + 0.5 * exposed, -0.5 * x])) * 6)
    end = rng.uniform(2, 9, n)
    time = np.ceil(20 * np.minimum(latent.min(axis=1), end)) / 20
    died = latent.min(axis=1) < end
    cause = np.where(died, np.array(["a", "b"])[latent.argmin(axis=1)], "alive")
    typed = (cause == "a")[:, None] & (rng.uniform(size=(n, 2)) < 0.8)
    table = pd.DataFrame(
        {
            "time": time,
            "entry": np.floor(20 * time * rng.uniform(size=n)) / 20 * (rng.uniform(size=n) < 0.3),
            "cause": cause,
            "hidden": np.where(died & (rng.uniform(size=n) < 0.25), "?", cause),
            "died": 1 * died,
            "x": x,
            "seen": np.where(rng.uniform(size=n) < 0.1, 1 - exposed, exposed),
            "truth": np.where(rng.uniform(size=n) < 0.5, exposed, np.nan),
            "size": np.where(died, rng.normal(1.0 * (cause == "a")).round(2), np.nan),
            "er": np.where(typed[:, 0], rng.integers(0, 2, n), np.nan),
            "pr": np.where(typed[:, 1], rng.integers(0, 2, n), np.nan),
            "arm": rng.integers(0, 2, n),
            "centre": rng.integers(0, 60, n),
            "count": rng.integers(1, 5, n),
            "weight": rng.uniform(0.5, 3, n),
        }
    )
    wrong = np.where(rng.uniform(size=n) < 0.2, np.where(cause == "a", "b", "a"), cause)
    return table.assign(
        true=np.where(died & (rng.uniform(size=n) < 0.6), wrong, ""),
        age=rng.uniform(70, 90, n),
        year=rng.uniform(2000, 2010, n),
        sex=rng.choice(["male", "female"], n),
    )


def _causes(column, *mechanisms, formula="x + seen", traits=None, **more):
    unknown = "?" if column == "hidden" else ()
    outcome = bcr.Outcome(
        "time",
        column,
        censored="alive",
        unknown=unknown,
        entry="entry",
        traits=traits,
        unit="years",
    )
    return {
        "formula": formula,
        "outcome": outcome,
        "mechanisms": mechanisms,
        "strata": "arm",
        **more,
    }


def _exposure(mechanism):
    return {"formula": "seen", "outcome": bcr.Outcome("time", "died"), "mechanisms": [mechanism]}


VALIDATED = bcr.Misclassified("seen", truth="truth")
REVIEW = bcr.Reviewed("true")
LIFE_TABLE = bcr.LifeTable(
    bcr.simulate.population_table(), "b", year="year", by="sex", multiplier=3
)
PERSON = {"x": 1, "seen": 0, "age": 80, "year": 2005, "sex": "male"}
WORKING = {"missingness": "x + time", "cause_model": "x + seen"}
VARYING = bcr.Logit({"Intercept": -2, "x": 0.3, "time": -0.1})
# name: the arguments of Model, the estimator and its options
ANALYSES = {
    "cox": (_causes("cause", time_varying={"x": [2.01]}), "cox", {}),
    "efron": (_causes("cause", formula="bs(x, df=4) + scale(seen)"), "cox", {"ties": "efron"}),
    "complete_case": (_causes("hidden"), "complete_case", {}),
    "kl": (_causes("cause", bcr.Misattribution("b", "a", VARYING)), "kl", {}),
    "profile": (_causes("cause", OVER), "profile", {"ratio": "log"}),
    "goetghebeur_ryan": (
        _causes("hidden"),
        "goetghebeur_ryan",
        {"center": False, "missingness": "x"},
    ),
    "two_stage": (
        _causes("cause", traits=bcr.Traits(["er", "pr"])),
        "two_stage",
        {"center": False},
    ),
    "dewanji": (_causes("hidden"), "dewanji", {"ratio": "piecewise"}),
    "auxiliary": (_causes("hidden", bcr.Auxiliary("size", "x")), "auxiliary", {}),
    "nmar": (
        _causes("hidden", bcr.Auxiliary("size"), bcr.Missingness("x", cause_effect=0.3)),
        "nmar",
        {},
    ),
    "mle": (_causes("hidden", OVER, ACCURACY), "mle", {}),
    "mle, life table": (
        _causes("hidden", OVER, LIFE_TABLE, formula={"a": "x + seen", "b": "1"}),
        "mle",
        {},
    ),
    "ipw": (_causes("cause", REVIEW), "ipw", {"missingness": "x + time"}),
    "aipw": (_causes("hidden", REVIEW), "aipw", WORKING),
    "aipw, traits": (_causes("cause", traits=bcr.Traits(["er", "pr"])), "aipw", WORKING),
    "transformed_km": (_exposure(ACCURACY), "transformed_km", {}),
    "transformed_km, validated": (_exposure(VALIDATED), "transformed_km", {}),
    "hybrid": (_exposure(VALIDATED), "hybrid", {}),
    "weibull": (_exposure(ACCURACY), "weibull", {}),
}
WITHOUT_CURVES = ("transformed_km", "hybrid", "weibull")
