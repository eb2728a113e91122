"""Whether a fit can be trusted: functions of a `Posterior`, or of the cohort before it."""
