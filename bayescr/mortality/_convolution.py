"""From incidence, lead time and survival to mortality, in yearly steps.

Within a year of age the order is diagnosis, death from the cancer, death from another cause. A
*group* is a stage crossed with a treatment. Arrays run over (year of diagnosis, age at diagnosis,
group, years since).
"""

from __future__ import annotations

import numpy as np

from bayescr.support.arrays import Array


def after_lead_time(clinical: Array, lead: Array) -> Array:
    """Return net survival from diagnosis, G in "Mortality (Ha)" of docs/methods.md.

    `clinical` is net survival from the onset of symptoms, and `lead` is Pr(lead time = s). All are
    (Y, A, G, A + 1): years, ages, groups and years since. Nobody dies of the cancer during the lead
    time, and afterwards survival is that of the age then reached.
    """
    ages = clinical.shape[1]
    dead = np.zeros(np.broadcast_shapes(clinical.shape, lead.shape))
    for s in np.flatnonzero(lead.any(axis=(0, 1, 2))[:ages]):
        chance = lead[:, : ages - s, :, s, None]
        after_symptoms = clinical[:, s:, :, : ages + 1 - s]
        dead[:, : ages - s, :, s:] += chance * (1 - after_symptoms)
    return 1 - dead


def mortality(
    incidence: Array,
    survival: Array,
    other: Array,
    over: Array,
    under: Array,
    *,
    among_undiagnosed: bool,
) -> tuple[Array, Array]:
    """Return the true and the recorded chance (Y, A) of dying of the cancer.

    They are `true(a)` and `recorded(a)` in "Mortality (Ha)" of docs/methods.md.

    Both are for someone alive at a year's start. Earlier years are taken to be like the first.

    Args:
        incidence: (Y, A, G) diagnoses for each person alive, or for each one undiagnosed.
        survival: (Y, A, G, A + 1) from `after_lead_time`.
        other: (Y, A) the chance of dying of another cause, by year and age at death.
        over: (Y, A, 1, A) Pr(recorded as the cancer | another cause), in each year since diagnosis.
        under: The same for Pr(recorded as another cause | the cancer).
        among_undiagnosed: Which denominator `incidence` has.
    """
    years, ages = other.shape
    first = np.arange(1 - ages, years)  # the year in which each birth cohort has the first age
    undiagnosed = np.ones(first.size)
    alive = np.ones(first.size)
    # (cohorts, ages): cancer deaths, those of them recorded as such, and patients whose death from
    # another cause would be. Each is over those alive at the first age, until its age is reached.
    true, kept, exposed = np.zeros((3, first.size, ages))
    for age in range(ages):
        year = np.clip(first + age, 0, years - 1)
        later = ages - age
        diagnosed = (undiagnosed if among_undiagnosed else alive)[:, None] * incidence[year, age]
        living = np.einsum("cg,cgd->cd", diagnosed, survival[year, age, :, : later + 1])
        true[:, age:] -= np.diff(living)
        kept[:, age:] -= np.diff(living) * (1 - under[year, age, 0, :later])
        exposed[:, age:] += living[:, 1:] * over[year, age, 0, :later]
        undiagnosed = undiagnosed - diagnosed.sum(axis=1)
        alive_at_start = alive
        alive = alive - true[:, age]
        for deaths in (true, kept, exposed):
            deaths[:, age] /= alive_at_start
    birth_cohort = np.arange(years)[:, None] - np.arange(ages) + ages - 1  # (Y, A)
    cell = birth_cohort, np.arange(ages)
    return true[cell], kept[cell] + other * exposed[cell]
