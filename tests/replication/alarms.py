"""How often each warning about a default fit is given: on clean cohorts, and on those that have its
fault.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayescr as bcr
from bayescr import simulate
from bayescr.cohort.screening import assumptions
from bayescr.warning import recording
from tests.replication import outside
from tests.replication.study import collect, markdown, options

STUDIED = [bcr.Misattribution("other", "prostate", bcr.Validation(8, 148))]
# check: words by which its warnings are known
CHECKS = {
    "rate in a group": ("contradict the rate", "could account for all"),
    "thin risk set": ("rests on very few",),
    "coarse times": ("coarse lattice",),
    "cut differs": ("would tell another story", "moved or narrowed"),
    "curves": ("does not follow the data",),
    "additive design": ("go together",),
}


class Design(NamedTuple):
    make: Callable  # a model, from a seed
    fault: str | None = None


def registry(n, seed, **design):
    return simulate.registry(n, seed=seed, **design).model(mechanisms=STUDIED)


def rounded(step, seed, **declared):
    simulation = simulate.registry(4000, seed=seed)
    data = simulation.data.assign(years=np.ceil(simulation.data.years / step) * step)
    return simulation.model(
        data=data, outcome=bcr.Outcome("years", "status", censored="alive", **declared)
    )


def spared_group(rate_there, seed):
    """A third of the men cannot die of the cancer, and their records are wrong at another rate than
    the 0.08 stated.
    """
    simulation = simulate.registry(4000, rate=0.08, seed=seed)
    rng = np.random.default_rng([seed, 1])
    data = simulation.data.assign(indolent=1 * (rng.uniform(size=4000) < 1 / 3))
    recorded = np.where(rng.uniform(size=4000) < rate_there, "prostate", "other")
    there = np.where(data.true_status == "other", recorded, "alive")
    return simulation.model(
        formula="indolent + age",
        data=data.assign(status=data.status.mask(data.indolent == 1, there)),
    )


def early_entrants(seed):
    """Three subjects are followed for ten years from age 30, and the next enters at 50."""
    model = outside.gompertz(seed).model
    early = pd.DataFrame({"age": [30, 31, 32], "exit": [40, 41, 42], "died": 0, "x": 0})
    return model.replace(data=pd.concat([model._data, early], ignore_index=True))


def of(design, seed, **changes):
    return design(seed).model.replace(**changes)


DESIGNS = {
    "Clean: registry of 4,000": Design(partial(registry, 4000)),
    "Clean: registry of 25,000": Design(partial(registry, 25_000)),
    "Clean: registry in whole months": Design(partial(rounded, 1 / 12)),
    "Clean: registry in whole years, declared": Design(
        partial(rounded, 1, resolution=1, rounding="up")
    ),
    "Clean: bathtub": Design(partial(of, outside.bathtub)),
    "Clean: Gompertz by age": Design(partial(of, outside.gompertz)),
    "Clean: independent markers": Design(lambda seed: simulate.chatterjee(seed=seed).model()),
    "A group's rate is 0.06 for 0.08": Design(partial(spared_group, 0.06), "rate in a group"),
    "A group has no true events": Design(partial(spared_group, 0.08), "rate in a group"),
    "Three early entrants": Design(early_entrants, "thin risk set"),
    "Registry in whole years": Design(partial(rounded, 1), "coarse times"),
    "Registry of 60,000 with a mild misfit": Design(
        partial(registry, 60_000, curvature=0.05), "cut differs"
    ),
    "Bathtub in 6 stated intervals": Design(
        partial(of, outside.bathtub, baseline=bcr.Baseline(intervals=6)), "curves"
    ),
    "Correlated markers, constant ratio stated": Design(
        partial(of, outside.markers, baseline=bcr.Baseline(ratio="constant")), "curves"
    ),
    "Correlated markers": Design(partial(of, outside.markers), "additive design"),
}
PLAIN_FAULTS = [
    "Three early entrants",
    "Registry of 60,000 with a mild misfit",
    "Correlated markers",
]


def analyse(name, seed):
    model = DESIGNS[name].make(seed)
    with recording() as raised:
        model.fit(seed=seed, method="laplace", cut=False, draws=500, progress=False)
        model.nonparametric().cumulative_hazard()
        assumptions.check_additive(model._cohort, "")  # as the estimators do
    flagged = [
        float(any(word in text for word in words for text in raised)) for words in CHECKS.values()
    ]
    return pd.DataFrame({"check": list(CHECKS), "flagged": flagged})


if __name__ == "__main__":
    chosen, rows = options(__doc__, 200, DESIGNS), []
    for name in chosen.names:
        results = collect(
            f"alarms/{name}", partial(analyse, name), chosen.replicates, chosen.store, chosen.jobs
        )
        shares = 100 * results.groupby("check", sort=False).flagged.mean()
        marks = {check: "**" * (check == DESIGNS[name].fault) for check in CHECKS}
        rows.append(
            {"design": name}
            | {check: f"{mark}{shares[check]:g}{mark}" for check, mark in marks.items()}
        )
    text = (
        "# How often each warning is given\n\nWritten by `python -m tests.replication.alarms "
        f"--replicates {chosen.replicates}`. Each figure is a percentage of {chosen.replicates} "
        "simulated cohorts, fitted by Laplace's method. **Bold** is a warning's power against "
        "its own fault. The additive design's is the estimators' warning.\n\n"
        f"{markdown(pd.DataFrame(rows))}"
    )
    (chosen.out / "alarms.md").write_text(text, encoding="utf-8")
    print(text)
