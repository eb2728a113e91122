"""The normal approximation from which Metropolis's and Laplace's methods propose."""
