"""For whom, when and in which groups an estimand is wanted, and the arithmetic of curves."""
