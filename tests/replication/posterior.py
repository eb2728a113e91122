"""Bias, RMSE and coverage of the posterior beside the estimators, and the error rates of the
checks.
"""

from functools import partial

import numpy as np
import pandas as pd

import bayescr as bcr
from bayescr import simulate
from bayescr.cohort.screening import assumptions
from tests.replication.study import collect, estimates, markdown, options

SAMPLING = {"method": "nuts", "draws": 400, "chains": 1, "tune": 100, "progress": False}


def fading(seed):
    """The registry of the demo, except that `advanced` stops mattering for the cancer after five
    years.
    """
    simulation = simulate.registry(4000, seed=seed)
    rng = np.random.default_rng([seed, 1])
    data = simulation.data
    spared = (data.true_status == "prostate") & (data.advanced == 1) & (data.years > 5)
    # Thinning a hazard, with the spared censored there.
    spared &= rng.uniform(size=len(data)) > np.exp(-1.2)
    return simulation, {"data": data.assign(status=data.status.mask(spared, "alive"))}


def plain(simulator, *arguments, **design):
    return lambda seed: (simulator(*arguments, **design, seed=seed), {})


# name: how to simulate, and the estimators beside the posterior as {label: (method, options)}
DESIGNS = {
    "Ha, constant ratio": (
        plain(simulate.ha_regression, beta=2),
        {"kl": ("kl", {}), "profile": ("profile", {})},
    ),
    "Ha, changing ratio": (
        plain(simulate.ha_regression, beta=2, gompertz=True),
        {"kl": ("kl", {}), "profile (wrong ratio)": ("profile", {})},
    ),
    "Chatterjee, proportional": (plain(simulate.chatterjee), {"two_stage": ("two_stage", {})}),
    "Chatterjee, not proportional": (
        plain(simulate.chatterjee, proportional=False),
        {
            "two_stage": ("two_stage", {"ratio": "log"}),
            "two_stage (wrong ratio)": ("two_stage", {}),
        },
    ),
    "Nevo": (
        plain(simulate.nevo, 3000),
        {
            "auxiliary": ("auxiliary", {"ratio": "log"}),
            "auxiliary (wrong ratio)": ("auxiliary", {"ratio": "constant"}),
        },
    ),
    "Zucker and Spiegelman": (
        plain(simulate.zucker_spiegelman),
        {"transformed_km": ("transformed_km", {})},
    ),
    "Three mechanisms": (plain(simulate.three_mechanisms, 3000), {"mle": ("mle", {})}),
    "Registry": (plain(simulate.registry, 4000), {"kl": ("kl", {})}),
    "Registry, hazards not proportional": (fading, {}),
}
RATIO_CHECKED = ("Chatterjee, proportional", "Chatterjee, not proportional", "Nevo")
MULTIPLES = {"Chatterjee, not proportional": 2, "Nevo": 4}


def _summary(model, method, how):
    return model.estimate(method, **how).summary()


def analyse(name, seed):
    make, estimators = DESIGNS[name]
    simulation, changes = make(seed)
    model = simulation.model(**changes)
    fit = model.fit(seed=seed, **SAMPLING)
    # What a right ratio also needs.
    saturated = model.replace(baseline=bcr.Baseline(ratio_effects="saturated"))
    attempts = {
        label: partial(_summary, saturated if how and method == "two_stage" else model, method, how)
        for label, (method, how) in estimators.items()
    }
    table = estimates(simulation.truth, posterior=fit.summary, **attempts)
    checks = {"crosscheck()": not fit.crosscheck().agrees.all()}
    for label, (method, how) in estimators.items():
        if "wrong" in label and name.startswith(("Ha", "Nevo")):
            checks[f"crosscheck against {label}"] = not fit.crosscheck(
                method, **{"ratio": "constant", **how}
            ).agrees.all()
    if name.startswith("Registry"):
        checks["proportional_hazards()"] = (
            "Pass time_varying" in fit.proportional_hazards().attrs["note"]
        )
    return pd.concat(
        [
            table,
            pd.DataFrame({"check": list(checks), "flagged": 1.0 * np.array(list(checks.values()))}),
        ]
    )


def ratio_warning(name, seed):
    simulation, changes = DESIGNS[name][0](seed)
    flagged = (
        assumptions.ratio_p(simulation.model(**changes)._cohort, causes=True) < assumptions.LEVEL
    )
    return pd.DataFrame({"check": ["warning about a constant ratio"], "flagged": [float(flagged)]})


def accuracy(name, results):
    rows = []
    for (term, method), part in results.dropna(subset="estimate").groupby(
        ["term", "method"], sort=False
    ):
        error = part.estimate - part["true"]
        covered = (part.lower < part["true"]) & (part["true"] < part.upper)
        rmse = np.sqrt((error**2).mean())
        digits = 3 if rmse > 0.02 else 4
        figures = {
            "bias": f"{error.mean():.{digits}f} ± {error.sem():.{digits}f}",
            "RMSE": f"{rmse:.{digits}f}",
        }
        coverage = f"{100 * covered.mean():.1f} ± {100 * covered.sem():.1f}"
        rows.append(
            {
                "design": name,
                "term": term,
                "method": method,
                "solved": len(part),
                **figures,
                "coverage %": coverage,
            }
        )
    return pd.DataFrame(rows).sort_values("term", kind="stable")


def coverage(study, analysis, chosen):
    """The `accuracy` of `analysis(name, seed)` on each design that was chosen on the command
    line.
    """
    return pd.concat(
        accuracy(
            name,
            collect(
                f"{study}/{name}",
                partial(analysis, name),
                chosen.replicates,
                chosen.store,
                chosen.jobs,
            ),
        )
        for name in chosen.names
    )


def alarms(name, results):
    flagged = (
        results.groupby("check", sort=False).flagged.agg(["size", "mean", "sem"]).reset_index()
    )
    share = [f"{100 * row.mean:.1f} ± {100 * row.sem:.1f}" for row in flagged.itertuples()]
    return pd.DataFrame(
        {"design": name, "check": flagged.check, "replicates": flagged["size"], "flagged %": share}
    )


if __name__ == "__main__":
    chosen = options(__doc__, 200, DESIGNS)
    found = {
        n: collect(
            f"posterior/{n}",
            partial(analyse, n),
            chosen.replicates * MULTIPLES.get(n, 1),
            chosen.store,
            chosen.jobs,
        )
        for n in chosen.names
    }
    for name in [name for name in RATIO_CHECKED if name in found]:
        ratios = collect(
            f"ratio/{name}",
            partial(ratio_warning, name),
            chosen.replicates,
            chosen.store,
            chosen.jobs,
        )
        found[name] = pd.concat([found[name], ratios])
    first = pd.concat(
        accuracy(name, results) for name, results in found.items() if DESIGNS[name][1]
    )
    second = pd.concat(alarms(name, results) for name, results in found.items())
    text = (
        "# The posterior beside the estimators\n\nWritten by `python -m "
        f"tests.replication.posterior --replicates {chosen.replicates}`. "
        "[Validation](../validation.md) describes the designs. Figures are on the scale of the "
        "log hazard ratio, ± their Monte Carlo error.\n\n## Bias, RMSE and coverage\n\n"
        f"{markdown(first)}\n## How often the checks raise a flag\n\n{markdown(second)}"
    )
    (chosen.out / "posterior.md").write_text(text, encoding="utf-8")
    print(text)
