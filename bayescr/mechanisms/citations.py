"""The works that more than one mechanism cites."""

NEVO = (
    "Nevo D, Nishihara R, Ogino S, Wang M. The competing risks Cox model with and without "
    "auxiliary case covariates under weaker or no missing-at-random cause of failure. Preprint."
)
