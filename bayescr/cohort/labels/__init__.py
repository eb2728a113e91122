"""Plain names for causes, covariates and coefficients."""
