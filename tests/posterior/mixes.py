"""Random cohorts under any mix of mechanisms."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import bayescr as bcr


def random_table(rng, n=120):
    time = np.ceil(rng.uniform(0.5, 10, n) * 4) / 4
    status = rng.choice(["alive", "a", "b", "c", "b or c", "?"], n)
    table = pd.DataFrame(
        {"id": np.arange(n), "time": time, "status": status, "x": rng.normal(size=n)}
    )
    table["entry"] = rng.uniform(0, 0.4, n) * rng.integers(0, 2, n)
    table["e"], table["f"], table["centre"] = (
        rng.integers(0, 2, n),
        rng.choice(list("pqr"), n),
        rng.integers(0, 3, n),
    )
    table["weight"], table["early"], table["size"] = (
        rng.uniform(0.5, 2, n),
        rng.integers(0, 2, n),
        rng.normal(size=n),
    )
    table["site"] = rng.choice(["left", "right", "both", ""], n)
    table["true_f"] = np.where(
        rng.uniform(size=n) < 0.5, np.where(rng.uniform(size=n) < 0.7, table.f, "p"), ""
    )
    for trait in ("er", "pr"):
        table[trait] = np.where(
            status == "a", np.resize(rng.permutation(["pos", "neg", "pos", "neg", ""]), n), ""
        )
    table.loc[np.flatnonzero(status == "a")[:2], ["er", "pr"]] = [["pos", "neg"], ["neg", "pos"]]
    reviewed = np.where(
        np.isin(status, list("abc")) & (rng.uniform(size=n) < 0.7),
        status,
        rng.choice(list("abc"), n),
    )
    table["committee"] = np.where((status != "alive") & (rng.uniform(size=n) < 0.5), reviewed, "")
    table.loc[(table.committee == "a") & (status == "b") & (table.early == 0), "committee"] = ""
    table["age"], table["year"] = rng.uniform(60, 80, n), rng.uniform(2000, 2010, n)
    table["sex"] = rng.choice(["male", "female"], n)
    return table


def start_stop(table, rng):
    middle = (table.entry + table.time) / 2
    first = table.assign(time=middle, status="alive", x=rng.normal(size=len(table)))
    return (
        pd.concat([first, table.assign(entry=middle)])
        .sample(frac=1, random_state=rng)
        .reset_index(drop=True)
    )


CAUSES = {"a": ["a"], "b": ["b", "b or c"], "c": ["c", "b or c"]}


PREDICTIVE = np.array([[0.9, 0.1], [0.25, 0.75]])


MECHANISMS = {
    "over": bcr.Misattribution("b", "a", bcr.Validation(8, 148)),
    "under": bcr.Misattribution(
        "a", "b", bcr.Logit({"Intercept": bcr.Normal(-2, 0.2), "time": -0.1}), where="early"
    ),
    "assay": bcr.Misattribution("pos", "neg", bcr.Between(0.02, 0.1), trait="er"),
    "site": bcr.Auxiliary("site", "x"),
    "size": bcr.Auxiliary("size", "log(time)"),
    "nmar": bcr.Missingness("x + time"),
    "internal": bcr.Misclassified("f", truth="true_f"),
    "review": bcr.Reviewed("committee", "early + I(time > 5)"),
    "table": bcr.LifeTable(
        bcr.simulate.population_table(), "b", year="year", by="sex", multiplier=bcr.Normal(2, 0.5)
    ),
}


EXPOSURES = [
    bcr.Misclassified("e", sensitivity=bcr.Beta(40, 8), specificity=bcr.Validation(5, 100)),
    bcr.Misclassified("e", counts=[[50, 5], [8, 30]]),
    bcr.Misclassified("e", predictive=PREDICTIVE, prevalence="x"),
]


GAPS = {
    "grade": bcr.Incomplete("grade", shift={"high": bcr.Normal(0.5, 0.2), "low": -0.3}),
    "dose": bcr.Incomplete("dose", "x + e", shift=bcr.Normal(0.2, 0.1), nodes=3),
}
FEATURES = st.sets(st.sampled_from([*MECHANISMS, *GAPS, "traits", "rows", "varying"]))


def random_mix(rng, features, exposure):
    table = random_table(rng, 200)
    gaps = [name for name in GAPS if name in features]
    if gaps:
        grade, dose = rng.choice(["low", "mid", "high", ""], 200), rng.lognormal(size=200)
        table = table.assign(grade=grade, dose=np.where(rng.uniform(size=200) < 0.2, np.nan, dose))
    table = start_stop(table, rng) if "rows" in features else table
    traits = (
        bcr.Traits(["er", "pr"], effects={"x": "pairwise"}, cause="a")
        if features & {"traits", "assay"}
        else None
    )
    return bcr.Model(
        " + ".join(["x + e * f", *gaps]),
        table,
        outcome=bcr.Outcome(
            "time",
            "status",
            censored="alive",
            unknown="?",
            causes=CAUSES,
            traits=traits,
            entry="entry",
            id="id",
            unit="years",
        ),
        mechanisms=[mechanism for name, mechanism in MECHANISMS.items() if name in features]
        + EXPOSURES[exposure : exposure + 1]
        + [GAPS[name] for name in gaps],
        missing="model" if gaps else "error",
        strata="centre",
        weights="weight",
        time_varying={"e": [4.1]} if "varying" in features else None,
    )
