"""Simulation-based calibration: parameters drawn from the prior must have uniform ranks in their
posteriors.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.special import expit

import bayescr as bcr
from bayescr.cohort.building import build_cohort
from bayescr.cohort.design.coefficients import loadings
from bayescr.fitting import sampling_plan
from bayescr.posterior.density import Density
from bayescr.posterior.draws import trace
from bayescr.report.plots import style
from bayescr.spec.sampling import Sampling
from bayescr.warning import recording
from tests.replication.study import collect, markdown, options

EDGES, BINS = np.array([0.0, 1.0, 2.5, 5.0]), 10
# For each method: the subjects, and the chains and draws from which 99 are taken.
SIZES = {"nuts": (400, 1, 297), "metropolis": (10_000, 4, 500)}
CAUSES = bcr.Outcome("time", "cause")
HIDDEN = bcr.Outcome("time", "cause", unknown=9)
FADING = bcr.Logit({"Intercept": bcr.Normal(-1.5, 0.5), "time": bcr.Normal(-0.3, 0.2)})
# Half the subjects are 60 at time 0, and half 58.5. So the rate steps up at a cut point for each.
LIFE_TABLE = pd.DataFrame({"age": [0, 61], "rate": [0.05, 0.2]})
EXPECTED = np.array([[0.05, 0.2, 0.2], [0.05, 0.05, 0.2]])
BOTH_WAYS = [bcr.Misattribution(2, 1, bcr.Beta(4, 16)), bcr.Misattribution(1, 2, bcr.Beta(2, 18))]
MECHANISMS = {
    "Misattribution": (CAUSES, BOTH_WAYS),
    "Misattribution in time": (CAUSES, [bcr.Misattribution(2, 1, FADING)]),
    "Missing traits": (bcr.Outcome("time", "case", traits=bcr.Traits(["a", "b"])), []),
    "Auxiliary": (HIDDEN, [bcr.Auxiliary("q")]),
    "Missingness": (HIDDEN, [bcr.Missingness(cause_effect=bcr.Normal(0, 1))]),
    "Misclassified": (
        CAUSES,
        [bcr.Misclassified("x", sensitivity=bcr.Beta(32, 8), specificity=bcr.Beta(36, 4))],
    ),
    "Reviewed": (CAUSES, [*BOTH_WAYS, bcr.Reviewed("true", "x")]),
    "LifeTable": (
        bcr.Outcome("time", "cause", unit="years"),
        [BOTH_WAYS[0], bcr.LifeTable(LIFE_TABLE, 2, multiplier=bcr.Normal(1, 0.2))],
    ),
    "Gaps": (CAUSES, [BOTH_WAYS[0], bcr.Incomplete("x")]),
    "Gaps with a shift": (CAUSES, [bcr.Incomplete("x", shift={1: bcr.Normal(0.5, 0.5)})]),
}


@cache
def template(name, n):
    """The default priors are centred on the data, and learn from it.

    Calibration needs one, from a fixed table.
    """
    rng, (outcome, mechanisms) = np.random.default_rng(0), MECHANISMS[name]
    cause = rng.choice([0, 1, 2, *outcome.unknown], n)
    data = pd.DataFrame({column: rng.integers(0, 2, n) for column in "xqab"})
    data = data.assign(time=np.r_[5, rng.uniform(0, 5, n - 1)], cause=cause, case=1 * (cause > 0))
    data = data.assign(true=data.cause.where(data.cause > 0), age=60 - 1.5 * data.q)
    baseline = bcr.Baseline(cuts=EDGES[1:-1])
    priors = bcr.Priors(scale=0.7)
    formula = {1: "x", 2: "1"} if name == "LifeTable" else "x"
    stated = {"outcome": outcome, "mechanisms": mechanisms, "baseline": baseline, "priors": priors}
    if name.startswith("Gaps"):
        data, stated["missing"] = data.assign(x=data.x.mask(data.a == 1)), "model"
    with recording(mute=True):
        model = bcr.Model(formula, data, **stated)
    density = Density(model._cohort)
    # What a review or a life table says of the rates must come from each replicate's own
    # likelihood.
    parameters = density.parameters
    parameters.items = [
        item._replace(belief=item.belief and item.prior) for item in parameters.items
    ]
    parameters.dependent = []
    return density


def generate(name, n, theta, rng):
    """A cohort from these parameters, made without the likelihood's code."""
    density = template(name, n)
    chance = partial(rng.uniform, size=n)
    cohort = density.cohort
    named = {item.name: value for item, value in zip(density.parameters.items, theta, strict=True)}
    nuisance = [
        value
        for key, value in named.items()
        if key.startswith(("auxiliary", "missingness:", "prevalence", "gaps"))
    ]
    coefficients, log_hazard, _ = density.hazards.point(theta)
    log_odds = nuisance[0] if name == "Misclassified" or name.startswith("Gaps") else 0.0
    if name == "Gaps with a shift":
        gap = chance() < 0.4
        log_odds = log_odds + gap * named["x shift: 1"]
    x = 1 * (chance() < expit(log_odds))
    beta = coefficients @ loadings(cohort.structure.coefficients, cohort.states.size)[1]
    needed = rng.exponential(size=(n, beta.size)) / np.exp(
        np.outer(x - cohort.structure.design.columns[0].centre, beta)
    )
    younger = rng.integers(0, 2, n) if name == "LifeTable" else np.zeros(n, dtype=int)
    latent = np.zeros(needed.shape)
    for group, state in np.ndindex(2, beta.size):
        hazard = np.exp(log_hazard[state]) * (
            EXPECTED[group] if (name, state) == ("LifeTable", 1) else 1
        )
        total, own = np.r_[0, (hazard * np.diff(EDGES)).cumsum()], younger == group
        latent[own, state] = np.interp(needed[own, state], total, EDGES, right=np.inf)
    time = np.minimum(latent.min(axis=1), np.minimum(rng.uniform(1, 8, n), 5))
    case = time == latent.min(axis=1)
    state = latent.argmin(axis=1)
    cause, extra = case * (state + 1), {}
    if name == "Misattribution":
        flipped = chance() < expit(np.where(state, named["2 -> 1"], named["1 -> 2"]))
        cause = np.where(case & flipped, 3 - cause, cause)
    elif name == "Reviewed":
        z = x - x[case].mean()
        by_true = [
            named[direction] + named[f"{direction}: x"] * z for direction in ("1 -> 2", "2 -> 1")
        ]
        cause = np.where(case & (chance() < expit(np.choose(state, by_true))), 3 - cause, cause)
        chosen = chance() < np.array([0, 60, 20])[cause] / max(case.sum(), 100) * 2
        extra = {"true": np.where(chosen, state + 1, np.nan)}
    elif name == "LifeTable":
        cause = np.where((cause == 2) & (chance() < expit(named["2 -> 1"])), 1, cause)
        extra = {"age": 60 - 1.5 * younger}
    elif name == "Gaps":
        cause = np.where((cause == 2) & (chance() < expit(named["2 -> 1"])), 1, cause)
        x = np.where(chance() < 0.2 + 0.5 * (cause == 1), np.nan, x)
    elif name == "Gaps with a shift":
        x = np.where(gap, np.nan, x)
    elif name == "Misattribution in time":
        cause = np.where(
            (cause == 2)
            & (chance() < expit(named["2 -> 1: Intercept"] + named["2 -> 1: time"] * time)),
            1,
            cause,
        )
    elif name == "Missing traits":
        extra = {
            trait: np.where(case & (chance() < 0.6), level, np.nan)
            for trait, level in zip("ab", divmod(state, 2), strict=True)
        }
    elif name == "Auxiliary":
        (variable,) = cohort.bound_mechanisms[bcr.Auxiliary].variables
        extra = {"q": 1 * (chance() < expit(variable.by_state[state] @ nuisance))}
        cause = np.where(case & (chance() > 0.3 + 0.5 * extra["q"]), 9, cause)
    elif name == "Missingness":
        cause = np.where(
            case & (chance() > expit(nuisance[0] + state * named["missingness shift: 2"])), 9, cause
        )
    else:
        x = np.where(
            chance() < expit(np.where(x, named["x: sensitivity"], named["x: specificity"])),
            x,
            1 - x,
        )
    return pd.DataFrame({"time": time, "cause": cause, "case": 1 * case, "x": x, **extra})


def usable(data, outcome):
    """Choosing data sets by what is observed leaves the ranks uniform."""
    labels = data[data.case == 1].filter(["a", "b", "q"] if outcome.traits else ["cause", "q"])
    levels = {"cause": 2 + len(outcome.unknown)}
    common = all((labels[name].value_counts() >= 5).sum() == levels.get(name, 2) for name in labels)
    if "true" in data:
        common &= data.true.groupby(data.cause).count().iloc[-2:].min() > 0
    return common and 0.1 < data.x.mean() < 0.9 and data.time.max() == 5


def analyse(name, seed, method="nuts"):
    rng, (n, chains, draws) = np.random.default_rng(seed), SIZES[method]
    fixed = template(name, n)
    while True:
        theta = fixed.parameters.quantiles(rng.uniform(size=len(fixed.parameters.items)))
        if usable(data := generate(name, n, theta, rng), fixed.cohort.spec.outcome):
            break
    with recording(mute=True):
        density = Density(build_cohort(fixed.cohort.spec, data, fixed.cohort.structure))
    density.hazards, density.parameters = fixed.hazards, fixed.parameters
    sampling = Sampling(seed, draws, chains, method, tune=100, target_accept=0.9, progress=False)
    _, tree, checks = sampling_plan.draw(density, sampling)
    posterior = tree["posterior"].to_dataset()
    by_chain = [posterior.isel(chain=chain, drop=True) for chain in range(chains)]
    thinned = xr.concat(by_chain, "draw").isel(draw=np.arange(99) * (chains * draws // 99))
    true = trace.natural_draws(fixed, theta[None, None]).isel(chain=0, drop=True)
    found = xr.concat([true, thinned], "draw")
    judged = checks if method == "metropolis" else checks.query("check == 'divergences'")
    series = {
        f"log HR, {label}": found.beta.sel(coefficient=label)
        for label in found.coefficient.values[:2]
    }
    series |= {
        label: found.rate.sel(rate_name=label)
        for label in found.get("rate_name", pd.Series()).values
    }
    series["log baseline"] = found.log_baseline[:, 0, 0, 1]
    ranks = [int((values[1:] < values[0]).sum()) for values in series.values()]
    return pd.DataFrame({"term": list(series), "rank": ranks, "flagged": not judged.ok.all()})


def uniformity(ranks):
    counts = np.bincount(ranks.astype(int) * BINS // 100, minlength=BINS)
    return counts, stats.chisquare(counts).pvalue


def plot(groups, path):
    with style.panels(
        [f"{name}\n{term}".replace("\n", " - ") for name, term in groups], 1.35, across=3
    ) as (
        figure,
        panels,
    ):
        for axes, part in zip(panels, groups.values(), strict=True):
            axes.axhspan(*stats.binom.ppf([0.005, 0.995], len(part), 1 / BINS), color="0.88")
            axes.bar(np.arange(5, 100, 10), uniformity(part["rank"])[0], width=9, color=style.BLUE)
            axes.title.set_fontsize(8)
        figure.supxlabel("Rank of the true value among 99 draws")
        figure.supylabel("Replicates (grey: 99% range of a uniform count)")
    figure.savefig(path, dpi=110)


def study(method, chosen):
    found = {
        name: collect(
            f"calibration/{method}/{name}",
            partial(analyse, name, method=method),
            chosen.replicates,
            chosen.store,
            chosen.jobs,
        )
        for name in chosen.names
    }
    groups, rows = {}, []
    for name, table in found.items():
        for term, part in table.groupby("term", sort=False):
            # By default, a flagged fit by Metropolis's rule would be made again by NUTS.
            kept = groups[name, term] = part[~part.flagged] if method == "metropolis" else part
            p = f"{uniformity(kept['rank'])[1]:.3f}"
            rows.append((name, term, len(part), int(part.flagged.sum()), p))
    stem, flag, remark = {
        "nuts": ("calibration", "with a divergence", ""),
        "metropolis": (
            "calibration_metropolis",
            "left out",
            " A fit whose diagnostics failed is left out, as the default would turn to NUTS.",
        ),
    }[method]
    plot(groups, chosen.out / f"{stem}.png")
    table = markdown(pd.DataFrame(rows, columns=["mechanism", "quantity", "fits", flag, "p"]))
    (chosen.out / f"{stem}.md").write_text(
        f'# Simulation-based calibration of `method="{method}"`\n\nWritten by `python -m '
        f"tests.replication.{stem} --replicates {chosen.replicates}`, from simulated cohorts of "
        f"{SIZES[method][0]:,}. `p` is that of the chi-squared test that the ranks are uniform "
        f"over {BINS} bins.{remark}\n\n![Rank histograms]({stem}.png)\n\n{table}",
        encoding="utf-8",
    )
    print(table)


if __name__ == "__main__":
    from tests.replication import calibration  # under which name a worker can find `template`

    calibration.study("nuts", options(__doc__, 400, MECHANISMS))
