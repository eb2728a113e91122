"""Coverage of hazard ratios, rates and risks, where a review or a life table sets the error
rate.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from scipy.stats import norm, qmc

import bayescr as bcr
from tests.replication.posterior import coverage
from tests.replication.study import markdown, options

SAMPLING = {"method": "metropolis", "draws": 500, "chains": 2, "progress": False}
TIME, SUBJECTS, MULTIPLIER = 5, 4000, bcr.Normal(0.9, 0.04)
DESIGNS = ["Review", "Review chosen by age too", "Life table", "Uncertain multiplier", "No causes"]
ENDS = ["estimate", "se", "lower", "upper"]


def true_curves(name, multiplier=0.9):
    """By summing the design's own hazards over a fine grid, for 4,000 evenly spread people."""
    levels = qmc.Halton(4, scramble=False).random(4001)[1:].T[:, :, None]
    grid = TIME * np.linspace(0, 1, 301) ** 2
    if name.startswith("Review"):
        screened, age = 1 * (levels[0] < 0.5), 7 * norm.ppf(levels[1])
        cancer = (0.025 * grid) ** 1.2 * np.exp(-0.4 * screened + 0.03 * age)
        other = np.diff((0.045 * grid) ** 1.4 * np.exp(0.08 * age))
    else:
        male, age, advanced, year = (
            levels[0] < 0.5,
            50 + 35 * levels[1],
            levels[2] < 0.35,
            2000 + 12 * levels[3],
        )
        cancer = (0.015 * grid) ** 0.8 * np.exp(1.2 * advanced + 0.02 * (age - 68))
        middle = (grid[1:] + grid[:-1]) / 2
        linear = 0.1 * (np.floor(age + middle) - 70) - 0.015 * (np.floor(year + middle) - 2010)
        other = multiplier * 0.014 * np.exp(linear + 0.45 * male) * np.diff(grid)
    steps = np.array([np.diff(cancer), other])
    total = steps.sum(axis=0)
    events = np.exp(total - total.cumsum(axis=1)) * -np.expm1(-total) * steps / total
    return events.sum(axis=2).mean(axis=1), np.exp(-cancer[:, -1]).mean()


def design(name, seed):
    """The simulation, its model, the true rates and the true multiplier."""
    rng = np.random.default_rng(seed)
    if name.startswith("Review"):
        simulation = bcr.simulate.reviewed_trial(SUBJECTS, seed=rng)
        data = simulation.data
        if "age" in name:  # the old, if recorded as cancer, and the young otherwise
            is_cancer = data.status == "cancer"
            chance = expit(
                np.where(is_cancer, -0.6, -2) + np.where(is_cancer, 0.1, -0.06) * (data.age - 68)
            )
            chosen = (rng.uniform(size=SUBJECTS) < chance) & (data.status != "alive")
            data = data.assign(committee=data.true_status.where(chosen))
        mean = data.screened[data.status != "alive"].mean()
        rates = {
            "other -> cancer": expit(logit(0.08) + np.log(3) * mean),
            "other -> cancer: screened": np.log(3),
            "cancer -> other": 0.1,
        }
        return simulation, simulation.model(data=data), rates, 0.9
    multiplier = rng.normal(MULTIPLIER.mean, MULTIPLIER.sd) if "Uncertain" in name else 0.9
    simulation = bcr.simulate.relative_survival(SUBJECTS, multiplier=multiplier, seed=rng)
    stated = MULTIPLIER if "Uncertain" in name else 0.9
    table = bcr.LifeTable(bcr.simulate.population_table(), year="year", by="sex", multiplier=stated)
    if name == "No causes":
        outcome = bcr.Outcome("years", "died", causes={"cancer": 1, "other": 1})
        return simulation, simulation.model(outcome=outcome, mechanisms=[table]), {}, multiplier
    vague = bcr.Misattribution("other", "cancer", bcr.Beta(1, 1))
    return (
        simulation,
        simulation.model(mechanisms=[vague, table]),
        {"other -> cancer": 0.15},
        multiplier,
    )


def analyse(name, seed, posterior=True):
    simulation, model, rates, multiplier = design(name, seed)
    risks, net = true_curves(name, multiplier)
    is_review = name.startswith("Review")
    results = {
        method: model.estimate(method)
        for method in (["ipw", "aipw"] if is_review else []) + ["mle"]
    }
    results["pav" if is_review else "pohar_perme"] = model.nonparametric(
        "pav" if is_review else "pohar_perme"
    )
    parts = []
    if posterior:
        fit = results["posterior"] = model.fit(seed=seed, **SAMPLING)
        found = fit.rates().set_index("name").loc[list(rates), ENDS]
        parts.append(found.assign(term=found.index, method="posterior", true=list(rates.values())))
    for method, result in results.items():
        if not isinstance(result, bcr.Curves):
            found = simulation.truth.merge(result.summary()).query("outcome == 'cancer'")
            parts.append(found.assign(term="log HR of " + found.term, method=method))
        found = result.cumulative_incidence([TIME])
        parts.append(found.assign(term="risk of " + found.outcome, method=method, true=risks))
        if not is_review:
            parts.append(
                result.net_survival([TIME]).assign(term="net survival", method=method, true=net)
            )
    return pd.concat(map(pd.DataFrame, parts))[["term", "method", "true", *ENDS]]


if __name__ == "__main__":
    chosen = options(__doc__, 300, DESIGNS)
    text = (
        "# Simulated reviews and life tables\n\nWritten by `python -m tests.replication.evidence "
        f"--replicates {chosen.replicates}`. "
        "[Validation](../validation.md#reviews-and-life-tables) describes the designs. Risks are "
        f"at {TIME} years. Figures are ± their Monte Carlo error.\n\n"
        f"{markdown(coverage('evidence', analyse, chosen))}"
    )
    (chosen.out / "evidence.md").write_text(text, encoding="utf-8")
    print(text)
