"""A specification and a table, turned into the validated arrays that everything else reads."""
