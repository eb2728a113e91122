"""What a mechanism gives the rest of the package, once it is bound to a cohort."""
