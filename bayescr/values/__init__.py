"""One column read as numbers, labels or dates. Files and cohorts both stand on it."""
