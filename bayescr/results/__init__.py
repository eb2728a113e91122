"""`Fit`, `Estimate` and `Curves`: thin faces over `estimands` and `checks`. Saving and loading."""
