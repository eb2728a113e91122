"""What every estimator uses: risk sets, the solver, the sandwich and the result."""
