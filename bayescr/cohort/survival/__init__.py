"""Times and events: follow-up, causes, ties, strata, the time grid and risk sets."""
