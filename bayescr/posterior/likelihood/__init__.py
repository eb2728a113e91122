"""The likelihood, written once, and the tables that a cohort collapses into for it."""
