"""The same density as a PyMC model and as PyTensor's graph."""
