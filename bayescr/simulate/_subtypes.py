"""Missing subtypes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy.special import expit

from bayescr.errors import choose
from bayescr.mechanisms import Auxiliary
from bayescr.simulate._simulation import Seed, Simulation, first_event, simulation, weibull_times
from bayescr.spec.outcome import Outcome, Traits
from bayescr.support.arrays import Array


def chatterjee(
    n: int = 10_000,
    *,
    missing: float = 0.5,
    rule: str = "mcar",
    proportional: bool = True,
    seed: Seed = None,
) -> Simulation:
    """Chatterjee et al.'s (2010) Table 1, or Table 2 if the baselines are not `proportional`.

    Args:
        n: The cohort's size.
        missing: The chance that each trait is missing, for the cases that `rule` does not exempt.
            The paper's "20%" and "50%" missing at random are 0.31 and 0.78.
        rule: `"mcar"` exempts nobody. `"and"`, which matches the paper's tables, exempts cases
            above the cohort's 80th percentiles of both x and time. `"or"` exempts those above
            either of the cases'.
        proportional: Whether the subtypes' baseline hazards are.
        seed: Of the random numbers.
    """
    rng = np.random.default_rng(seed)
    if proportional:
        rates, shapes = [0.0063, 0.003821, 0.006257, 0.003795], [4.355] * 4
    else:
        rates, shapes = [0.0072, 0.0038, 0.0063, 0.0026], [4.355, 4.058, 5.433, 2.692]
    beta = np.array([0.35, 0.6, 0.35, 0.6])
    data = _cohort(rng, n, {"er": 2, "pr": 2}, beta, np.array(rates), np.array(shapes))
    choose("rule", rule, ("mcar", "and", "or"))
    among = data["case"] == 1 if rule == "or" else slice(None)
    high = [data[name] > np.quantile(data[name][among], 0.8) for name in ("x", "time")]
    exempt = {"mcar": False, "and": high[0] & high[1], "or": high[0] | high[1]}[rule]
    truth = {"reference": 0.35, "er=2": 0.0, "pr=2": 0.25}
    return _hidden(rng, data, dict.fromkeys(("er", "pr"), missing * ~np.asarray(exempt)), truth)


def chatterjee_64(n: int = 5_000, *, missing: float = 0.3, seed: Seed = None) -> Simulation:
    """The 64 subtypes of Chatterjee et al.'s (2010) section 4.3.

    There are three ordinal traits, and the baselines are unrelated.
    """
    rng = np.random.default_rng(seed)
    fixed = np.random.default_rng(10)
    shapes = fixed.uniform(3.5, 4, 64)
    rates = fixed.uniform(0.0021, 0.0024, 64)
    truth = {"reference": 0.35, "a": 0.15, "b": 0.0, "c": 0.5}
    beta = 0.35 + np.array(list(product(range(4), repeat=3))) ** 0.3 @ [0.15, 0.0, 0.5]
    data = _cohort(rng, n, dict.fromkeys("abc", 4), beta, rates, shapes)
    scores = {trait: {level: (level - 1) ** 0.3 for level in range(1, 5)} for trait in "abc"}
    return _hidden(rng, data, dict.fromkeys("abc", missing), truth, scores=scores)


def chatterjee_application(n: int = 44_172, *, seed: Seed = None) -> Simulation:
    """A cohort shaped like that of Chatterjee et al.'s (2010) application.

    It has 72 subtypes and about 1,500 cases.
    """
    rng = np.random.default_rng(seed)
    levels = {"grade": 3, "stage": 2, "histology": 3, "er": 2, "pr": 2}
    names = [f"{trait}={level}" for trait, count in levels.items() for level in range(2, count + 1)]
    counts = list(levels.values())
    subtypes = np.array(list(np.ndindex(*counts)))
    dummies = [np.eye(count)[level, 1:] for count, level in zip(counts, subtypes.T, strict=True)]
    design = np.hstack(dummies)
    effects = [0.3, 0.0, 0.1, 0.2, -0.15, 0.1, 0.2, -0.3]
    truth = dict(zip(["reference", *names], effects, strict=True))
    beta = effects[0] + design @ effects[1:]
    shares = np.exp(design @ [0.5, 0.2, -1.2, -1.5, -1.5, -1.5, -0.8])
    rates = (0.031 * shares / shares.sum()) ** (1 / 4) / 75
    data = _cohort(rng, n, levels, beta, rates, np.full(72, 4.0))
    missing = {"grade": 0.245, "stage": 0.02, "histology": 0.0, "er": 0.328, "pr": 0.366}
    return _hidden(rng, data, missing, truth)


def _cohort(
    rng: np.random.Generator,
    n: int,
    levels: Mapping[str, int],
    beta: Array,
    rates: Array,
    shapes: Array,
) -> dict[str, Array]:
    x = rng.normal(size=n)
    time, subtype = rng.normal(75, 5, n), np.full(n, -1)
    # One subtype at a time, so that memory does not grow with their number.
    for number in range(beta.size):
        latent = weibull_times(rng, beta[number] * x, rates[number], shapes[number])
        subtype = np.where(latent < time, number, subtype)
        time = np.minimum(time, latent)
    traits = np.unravel_index(np.maximum(subtype, 0), list(levels.values()))
    true = {
        f"true_{name}": np.where(subtype < 0, np.nan, level + 1)
        for name, level in zip(levels, traits, strict=True)
    }
    return {"time": time, "case": 1 * (subtype >= 0), "x": x, **true}


def _hidden(
    rng: np.random.Generator,
    data: dict[str, Array],
    missing: Mapping[str, Array | float],
    truth: Mapping[str, float],
    **traits: Any,
) -> Simulation:
    """Hide each trait with its probability in `missing`, and return the simulation."""
    seen = {
        name: np.where(rng.uniform(size=data["x"].size) < p, np.nan, data[f"true_{name}"])
        for name, p in missing.items()
    }
    outcome = Outcome("time", "case", traits=Traits(list(missing), **traits))
    effects = {name: {"x": value} for name, value in truth.items()}
    return simulation(data | seen, effects, formula="x", outcome=outcome)


def nevo(
    n: int = 10_000,
    *,
    observed: Sequence[float] = (0.2, 0.8),
    odds_ratios: Sequence[float] | None = None,
    seed: Seed = None,
) -> Simulation:
    """Nevo et al.'s Table 1, where the cause is observed with probability `observed[q]`.

    `odds_ratios=(of q, of the second cause)` gives Table 2 instead, where missingness also depends
    on x and time. The ratio of baseline hazards is proportional to time, so the estimators need
    `ratio="log"`.
    """
    rng = np.random.default_rng(seed)
    x = 1 * (rng.uniform(size=n) < 0.4)
    beta = np.log([1.25, 2.5])
    rates = np.array([0.006, (0.0222 * 0.006**1.5) ** (1 / 2.5)])
    latent = weibull_times(rng, x[:, None] * beta, rates, np.array([1.5, 2.5]))
    time, cause = first_event(latent, np.minimum(rng.exponential(50, n), 90))
    q = 1 * (rng.uniform(size=n) < 0.25 * cause)
    chance = np.asarray(observed)[q]
    if odds_ratios is not None:
        linear = np.column_stack([q, cause == 2]) @ np.log(odds_ratios)
        chance = expit(linear + 0.5 * x - 0.01 * time * (time > 50))
    recorded = np.where((cause == 0) | (rng.uniform(size=n) < chance), cause.astype(str), "unknown")
    q_of_cases = np.where(cause > 0, q, np.nan)
    return simulation(
        {"time": time, "cause": recorded, "x": x, "q": q_of_cases, "true_cause": cause},
        {"1": {"x": beta[0]}, "2": {"x": beta[1]}},
        formula="x",
        outcome=Outcome("time", "cause", unknown="unknown"),
        mechanisms=[Auxiliary("q")],
    )
