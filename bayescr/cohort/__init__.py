"""From a file to a DataFrame to a `Cohort`, the validated arrays that every method reads."""
