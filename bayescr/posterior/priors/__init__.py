"""The priors of the baseline hazards and of the hazard ratios."""
