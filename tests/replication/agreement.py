"""The default sampler beside a long run of NUTS."""

import warnings

import numpy as np
import pandas as pd

import bayescr as bcr
from bayescr.checks.sampling import diagnostics
from bayescr.estimands import standardised_risks
from bayescr.results.fit import posterior_of
from tests.replication.study import markdown, options

ONE_RATE = [bcr.Misattribution("other", "prostate", bcr.Beta(8, 140))]
TWO_RATES = [*ONE_RATE, bcr.Misattribution("prostate", "other", bcr.Beta(4, 60))]
RARE = "prostate: treatment[T.experimental]"


def with_rare_level(n, **changes):
    """The realistic registry, with just three prostate deaths on record in its rarest treatment."""
    simulation = bcr.simulate.realistic_registry(n, seed=1)
    data = simulation.data.replace({"treatment": {"experimental": "curative"}})
    treated = data[data.treatment == "curative"].groupby("status")
    for status, count in {"prostate": 3, "other": 12, "alive": 35}.items():
        data.loc[treated.get_group(status).index[:count], "treatment"] = "experimental"
    changes = {"formula": "age + married + treatment", "mechanisms": ONE_RATE} | changes
    return simulation.model(data=data, **{key: value for key, value in changes.items() if value})


# name: the model, and NUTS's draws in each of four chains for the joint posterior and for the cut
DESIGNS = {
    "Realistic registry, 100,000": (
        lambda: bcr.simulate.realistic_registry(seed=1).model(mechanisms=ONE_RATE),
        (1500,),
    ),
    "The same with three events in a level, 20,000": (
        lambda: with_rare_level(20_000, formula=None),
        (2500, 1000),
    ),
    "Two rates, 25,000": (
        lambda: bcr.simulate.registry(seed=1).model(mechanisms=TWO_RATES),
        (5000, 2000),
    ),
    "Three mechanisms, 10,000": (
        lambda: bcr.simulate.three_mechanisms(10_000, seed=1).model(),
        (2500,),
    ),
}


def _draws(fit):
    """By name, (chain, draw): the coefficients, uncertain rates and two subjects' incidence."""
    posterior = posterior_of(fit)
    tree, structure, table = posterior.tree, posterior.structure, posterior.cohort.table
    drawn = {
        f"HR {name}": values
        for name, values in zip(structure.coefficient_names, posterior.points.beta.T, strict=True)
    }
    for name, values in zip(posterior.points.rate_names, posterior.points.rates.T, strict=True):
        if np.ptp(values) and not posterior.is_cut:  # a cut's rates are their prior's quantiles
            drawn[f"rate {name}"] = values
    unusual = np.abs(posterior.cohort.x / posterior.cohort.x.std(axis=0)).max(axis=1).argmax()
    for row in (0, unusual):
        question = standardised_risks.Question(
            np.array([0.2, 0.7]) * structure.edges[-1], table.iloc[[row]]
        )
        planned = standardised_risks.plan(posterior, question)
        draws = posterior.curve_draws(planned.request, planned.populations).values[:, 0]
        for place, values in enumerate(draws.T):
            drawn[f"incidence {row}, {place}"] = values
    return {
        name: values.reshape(tree["sample_stats"]["lp"].shape) for name, values in drawn.items()
    }


def figures(fit):
    """Each quantity's mean and interval ends, with their Monte Carlo errors."""
    drawn, rows = _draws(fit), []
    found = diagnostics.mixing(posterior_of(fit).tree, np.stack(list(drawn.values()), axis=2))
    for (name, draws), bulk, tail in zip(drawn.items(), *found[:2], strict=True):
        rows.append((name, "mean", draws.mean(), draws.std() / np.sqrt(bulk)))
        for end, share in (("lower", 0.025), ("upper", 0.975)):
            # The error of the share below it, times the quantile's slope in that share.
            low, value, high = np.quantile(draws, share + np.array([-0.01, 0, 0.01]))
            rows.append((name, end, value, (high - low) / 0.02 * np.sqrt(0.025 * 0.975 / tail)))
    table = pd.DataFrame(rows, columns=["quantity", "figure", "value", "error"])
    return table.set_index(["quantity", "figure"])


def gaps(fast, nuts):
    table = figures(fast).join(figures(nuts).add_suffix("_nuts"))
    return table.assign(
        z=(table.value - table.value_nuts) / np.hypot(table.error, table.error_nuts)
    )


def compare(name, cut, store):
    path = store / "agreement" / f"{name}, {'cut' if cut else 'joint'}.csv"
    if not path.exists():
        make, draws = DESIGNS[name]
        model = make()
        fast = model.fit(seed=1, cut=cut)
        nuts = model.fit(seed=2, cut=cut, method="nuts", draws=draws[cut])
        path.parent.mkdir(parents=True, exist_ok=True)
        gaps(fast, nuts).assign(method=fast.method).to_csv(path)
    return pd.read_csv(path)


def _summary(name, cut, table):
    by_kind = table.groupby(table.quantity.str.split().str[0]).z
    spread = by_kind.apply(lambda z: f"{np.sqrt(np.mean(z**2)):.2f} ({z.abs().max():.1f})")
    labels = {"design": name, "posterior": "cut" if cut else "joint", "method": table.method[0]}
    return labels | {"figures": len(table)} | spread.to_dict()


if __name__ == "__main__":
    warnings.simplefilter("ignore", bcr.PriorWarning)
    chosen = options(__doc__, 1, DESIGNS)
    tables = {
        (name, bool(cut)): compare(name, bool(cut), chosen.store)
        for name in chosen.names
        for cut in range(len(DESIGNS[name][1]))
    }
    summary = pd.DataFrame([_summary(*key, table) for key, table in tables.items()]).fillna("")
    rare = pd.concat(
        table[table.quantity == f"HR {RARE}"].assign(posterior="cut" if cut else "joint")
        for (name, cut), table in tables.items()
        if "three events" in name
    )
    rare = rare[["posterior", "figure", "value", "value_nuts", "z"]].round(2)
    page = (
        "# The default sampler beside NUTS\n\nWritten by `python -m "
        "tests.replication.agreement`, from simulated cohorts. A figure is the mean or an end of "
        "the 95% interval of a log hazard ratio, a rate, or a subject's incidence. Each gap is "
        "divided by the two fits' Monte Carlo error. The table has the root mean square of those, "
        f"which should be about 1, and the largest in brackets.\n\n{markdown(summary)}\nThe log "
        "hazard ratio of the level with three events, all of which may be misattributed:\n\n"
        + markdown(rare.rename(columns={"value": "default", "value_nuts": "NUTS", "z": "gap"}))
    )
    (chosen.out / "agreement.md").write_text(page, encoding="utf-8")
    print(page)
