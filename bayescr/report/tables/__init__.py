"""A paper's table of hazard ratios, in each format."""
