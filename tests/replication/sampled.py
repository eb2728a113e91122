"""Coverage under case-cohort sampling, survey weights, clusters and matching, with misattributed
deaths.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayescr as bcr
from tests.replication.outside import SAMPLING, first_events, incidence
from tests.replication.posterior import coverage
from tests.replication.study import markdown, options

GRID = np.r_[0, np.geomspace(1e-7, 11, 4000)]
CAUSES = ["cancer", "other"]
TIME = 6
RATE = 0.1
LOG_RATIOS = np.array([0.5, -0.3])
# The index of a positive stable frailty, under which hazards are proportional within sets and
# across them.
STABLE = 0.7


class Design(NamedTuple):
    model: bcr.Model
    baselines: np.ndarray  # (causes, grid) population-averaged cumulative hazards at x = 0
    exposed: float  # the population's share
    matched: bcr.Model | None = None


def follow(rng, baselines, x, log_frailty=0.0, index=1.0):
    time, cause = first_events(
        rng, baselines ** (1 / index), GRID, np.outer(x, LOG_RATIOS / index) + log_frailty
    )
    end = rng.uniform(4, 10.5, x.size)
    wrong = rng.uniform(size=x.size) < RATE
    status = np.where(time > end, "alive", np.where((cause == 0) | wrong, "cancer", "other"))
    return pd.DataFrame({"time": np.minimum(time, end), "status": status, "x": x})


def model(table, **design):
    outcome = bcr.Outcome("time", "status", censored="alive")
    error = bcr.Misattribution("other", "cancer", RATE)
    return bcr.Model("x", table, outcome=outcome, mechanisms=[error], **design)


def log_stable(rng, groups, size):
    """Kanter's (1975) representation: each cause's log frailty, shared within groups of this
    size.
    """
    angle = rng.uniform(0, np.pi, (groups, 2))
    wait = rng.exponential(size=(groups, 2))
    log = np.log(np.sin(STABLE * angle)) - np.log(np.sin(angle)) / STABLE
    return np.repeat(
        log + (1 - STABLE) / STABLE * np.log(np.sin((1 - STABLE) * angle) / wait), size, axis=0
    )


def case_cohort(seed, n=15_000, share=0.04):
    """Every recorded cancer death, and a random subcohort.

    So the other deaths carry a weight of 25.
    """
    rng = np.random.default_rng(seed)
    baselines = np.array([0.03 * (GRID / 8) ** 0.8, 0.12 * np.expm1(GRID / 8)])
    table = follow(rng, baselines, 1 * (rng.uniform(size=n) < 0.4))
    table = table.assign(weight=np.where(table.status == "cancer", 1, 1 / share))
    sample = table[rng.uniform(size=n) < 1 / table.weight]
    return Design(model(sample, weights="weight", weighting="sampling"), baselines, 0.4)


COMMON = np.array([0.2 * (GRID / 8) ** 0.8, 0.2 * np.expm1(GRID / 8)])


def survey(seed, units=100, size=80):
    """A clustered population, in which the exposed and those who die early are the likelier to be
    sampled.
    """
    rng = np.random.default_rng(seed)
    table = follow(
        rng,
        COMMON,
        1 * (rng.uniform(size=units * size) < 0.3),
        log_stable(rng, units, size),
        STABLE,
    )
    chance = 0.1 * (1 + table.x) * (1 + (table.time < 3))
    table = table.assign(unit=table.index // size, weight=5000 / chance)[
        rng.uniform(size=len(table)) < chance
    ]
    return Design(model(table, weights="weight", weighting="sampling", cluster="unit"), COMMON, 0.3)


def clustered(seed, centres=100, size=20):
    """The share who are exposed differs by centre."""
    rng = np.random.default_rng(seed)
    x = 1 * (rng.uniform(size=centres * size) < np.repeat(rng.beta(1, 1, centres), size))
    table = follow(rng, COMMON, x, log_stable(rng, centres, size), STABLE)
    return Design(model(table.assign(centre=table.index // size), cluster="centre"), COMMON, 0.5)


def matched(seed, sets, size):
    """Each exposed subject has unexposed partners who share their frailties."""
    rng = np.random.default_rng(seed)
    table = follow(
        rng, COMMON, np.tile(1 * (np.arange(size) == 0), sets), log_stable(rng, sets, size), STABLE
    )
    table = table.assign(set=table.index // size)
    return Design(model(table, cluster="set"), COMMON, 1 / size, model(table, strata="set"))


DESIGNS = {
    "Case-cohort": case_cohort,
    "Clustered": clustered,
    "Clustered, 400 centres": partial(clustered, centres=400, size=10),
    "Clustered survey": survey,
    "Matched 1:1": partial(matched, sets=1000, size=2),
    "Matched 1:4": partial(matched, sets=400, size=5),
}


def analyse(name, seed, posterior=True):
    design = DESIGNS[name](seed)
    by_x = [
        incidence(design.baselines * np.exp(x * LOG_RATIOS)[:, None], GRID, CAUSES, [TIME])[
            "cancer", TIME
        ]
        for x in (0, 1)
    ]
    average = by_x[0] + design.exposed * (by_x[1] - by_x[0])
    results = {"kl": (design.matched or design.model).estimate()}
    results |= {"posterior": design.model.fit(seed=seed, **SAMPLING)} if posterior else {}
    parts = []
    for method, result in results.items():
        within = method == "kl" and design.matched is not None
        ratios = result.summary().assign(
            term=lambda d: d.outcome + ": x", true=LOG_RATIOS / (STABLE if within else 1)
        )
        exposed = result.cumulative_incidence([TIME], {"x": 1})[:1].assign(
            term="incidence if exposed", true=by_x[1]
        )
        everybody = result.cumulative_incidence([TIME])[:1].assign(term="incidence", true=average)
        parts += [part.assign(method=method) for part in (ratios, exposed, everybody)]
    steps = (design.matched or design.model).nonparametric().cumulative_incidence([TIME])[:1]
    parts.append(steps.assign(term="incidence", true=average, method="pav"))
    return pd.concat(parts)[["term", "method", "true", "estimate", "se", "lower", "upper"]]


if __name__ == "__main__":
    chosen = options(__doc__, 600, DESIGNS)
    table = coverage("sampled", analyse, chosen)
    text = (
        "# Simulated weights, clusters and matched sets\n\nWritten by `python -m "
        f"tests.replication.sampled --replicates {chosen.replicates}`. "
        "[Validation](../validation.md) describes the designs. Figures are of log hazard ratios "
        f"or of the incidence of cancer death at time {TIME}, ± their Monte Carlo error.\n\n"
        f"{markdown(table)}"
    )
    (chosen.out / "sampled.md").write_text(text, encoding="utf-8")
    print(text)
