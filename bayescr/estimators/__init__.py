"""From a `Cohort` to calls into the package `frequentist`."""
