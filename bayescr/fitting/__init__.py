"""A fit from start to end: the choice of sampler, and the checks before and after it."""
