"""How large an error must be before a conclusion changes."""
