"""Errors injected into real cohorts: does the default fit recover the clean record's results?

Each replicate draws the error rates from their priors, corrupts the record at those rates, and fits
with no option. The truth is Cox's regression on the clean record.
"""

import os
from functools import partial

import numpy as np
import pandas as pd

import bayescr as bcr
from tests.replication import agreement
from tests.replication.injected_cohorts import COHORTS, load
from tests.replication.study import collect, markdown, options

ERRORS = ["One way", "Both ways", "Covariate", "Review"]
MAIN_RATE, REVERSE_RATE = bcr.Beta(10, 90), bcr.Beta(5, 95)
ACCURACY = bcr.Beta(90, 10)
REVIEWS = 85
KINDS = ["Hazard ratios", "Risks", "Rates"]
ENDS = ["estimate", "se", "lower", "upper"]


def clean(name):
    """The cohort, the times of its risks, and Cox's results on its clean record."""
    cohort = load(name)
    times = np.quantile(cohort.table.time[cohort.table.cause != "alive"], [0.5, 0.9])
    cox = model_of(cohort, cohort.table, []).estimate("cox")
    return cohort, times, results(cox, times).set_index("term").estimate


def model_of(cohort, table, mechanisms):
    outcome = bcr.Outcome("time", "cause", censored="alive")
    return bcr.Model(cohort.formula, table, outcome=outcome, mechanisms=mechanisms)


def results(result, times):
    ratios, risks = result.summary(), result.cumulative_incidence(times)
    ratios = ratios.assign(kind="Hazard ratios", term=ratios.outcome + ": " + ratios.term)
    risks = risks.assign(kind="Risks", term=risks.outcome + " by " + risks.time.astype(str))
    return pd.concat(map(pd.DataFrame, [ratios, risks]))[["kind", "term", *ENDS]]


def corrupted(cohort, error, rng, *, known=False):
    """A model of a corrupted record, and the rates drawn. If `known`, they replace the priors."""
    table, chance = cohort.table, rng.uniform(size=len(cohort.table))
    if error == "Covariate":
        sensitivity, specificity = rng.beta(ACCURACY.a, ACCURACY.b, 2)
        is_right = chance < np.where(table.exposed == 1, sensitivity, specificity)
        table = table.assign(exposed=table.exposed.where(is_right, 1 - table.exposed))
        stated = bcr.Misclassified(
            "exposed",
            sensitivity=sensitivity if known else ACCURACY,
            specificity=specificity if known else ACCURACY,
        )
        rates = {"exposed: sensitivity": sensitivity, "exposed: specificity": specificity}
        return model_of(cohort, table, [stated]), rates

    priors = {(cohort.true, cohort.recorded): MAIN_RATE}
    if error != "One way":
        priors[cohort.recorded, cohort.true] = REVERSE_RATE
    rates, mechanisms, truth = {}, [], table.cause
    for (true, recorded), prior in priors.items():
        rate = rates[f"{true} -> {recorded}"] = rng.beta(prior.a, prior.b)
        table = table.assign(cause=table.cause.mask((truth == true) & (chance < rate), recorded))
        mechanisms.append(bcr.Misattribution(true, recorded, rate if known else prior))
    if error == "Review":
        reviewed = rng.choice(table.index[truth != "alive"], REVIEWS, replace=False)
        table = table.assign(committee=truth.where(table.index.isin(reviewed)))
        mechanisms = [*mechanisms * known, bcr.Reviewed("committee")]
    return model_of(cohort, table, mechanisms), rates


def analyse(name, error, seed, **stated):
    cohort, times, truth = clean(name)
    model, rates = corrupted(cohort, error, np.random.default_rng(seed))
    fit = model.fit(seed=seed, progress=False, **stated)
    of_rates = fit.rates().rename(columns={"name": "term"}).assign(kind="Rates")
    found = pd.concat([results(fit, times), pd.DataFrame(of_rates[["kind", "term", *ENDS]])])
    found = found.assign(true=found.term.map({**truth, **rates})).dropna(subset="true")
    return found.assign(passed=fit.method != "nuts" and fit.diagnostics().ok.all())


def beside_pymc(name, error, seed):
    """The gaps between the default and PyMC's sampler at fixed rates, in Monte Carlo errors."""
    model, _ = corrupted(load(name), error, np.random.default_rng(seed), known=True)
    ours = model.fit(seed=seed, progress=False)
    theirs = model.fit(seed=seed, method="pymc", tune=1000, target_accept=0.95, progress=False)
    return agreement.gaps(ours, theirs).reset_index().rename(columns={"quantity": "term"})


def coverage(rows):
    """Each kind's share of intervals that hold the truth, and the share of fits that passed."""
    holds = (rows.lower <= rows.true) & (rows.true <= rows.upper)
    shares = holds.groupby(rows.kind).mean()[KINDS].to_dict()
    passed = rows.passed.eq(True).groupby([rows.Error, rows.replicate]).all().mean()
    return shares | {"Worst": holds.groupby(rows.term).mean().min(), "Passed": passed}


def _table(default, joint, keys):
    """The joint posterior's figures are in brackets."""
    rows = []
    for (key, ours), (_, theirs) in zip(
        *(table.groupby(keys, sort=False) for table in (default, joint)), strict=True
    ):
        ours, theirs = coverage(ours), coverage(theirs)
        figures = {kind: f"{ours[kind]:.1%} ({theirs[kind]:.0%})" for kind in ours}
        rows.append(dict(zip(keys, key, strict=True)) | figures)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    available = [name for name in COHORTS if name != "METABRIC" or "METABRIC" in os.environ]
    chosen = options(__doc__, 50, available)

    def run(label, analysis, errors, replicates, jobs=chosen.jobs):
        tables = [
            collect(
                f"injected/{label}, {name}, {error}",
                partial(analysis, name, error),
                replicates,
                chosen.store,
                jobs,
            ).assign(Cohort=name, Error=error)
            for name in chosen.names
            for error in errors
        ]
        return pd.concat(tables, ignore_index=True)

    default = run("default", analyse, ERRORS, chosen.replicates)
    few = max(chosen.replicates // 4, 1)
    joint = run("joint", partial(analyse, cut=False, method="metropolis"), ERRORS, few)
    gaps = run("pymc", beside_pymc, ERRORS[:2], 1, jobs=1).groupby("Cohort", sort=False).z
    agreed = pd.DataFrame(
        {
            "Figures": gaps.size(),
            "Root mean square": gaps.apply(lambda z: np.sqrt(np.mean(z**2))).round(2),
            "Largest": gaps.apply(lambda z: z.abs().max()).round(1),
        }
    )
    refused = [table.error.notna().sum() for table in (default, joint)]
    page = (
        "# Errors injected into real cohorts\n\nWritten by `python -m tests.replication.injected`, "
        f"from {chosen.replicates} default fits of each cohort and error. In brackets is the joint "
        f"posterior, from {few} fits by `cut=False, method='metropolis'`. The figures are the "
        "shares of 95% intervals that hold the clean record's result, or the rate that was drawn. "
        "Worst is the lowest such share for any one quantity. Passed is the share of fits that "
        f"passed their checks without NUTS. An error ended {refused[0]} default and {refused[1]} "
        f"joint fits.\n\n{markdown(_table(default, joint, ['Cohort', 'Error']))}\n## By cohort\n\n"
        f"{markdown(_table(default, joint, ['Cohort']))}\n## Beside PyMC\n\nThe rates are fixed, "
        "one way and both ways. A figure is the mean or an end of the 95% interval of a log hazard "
        "ratio or a subject's incidence. Each gap from `method='pymc'` is divided by the two fits' "
        f"Monte Carlo error.\n\n{markdown(agreed.reset_index())}"
    )
    (chosen.out / "injected.md").write_text(page, encoding="utf-8")
    print(page)
