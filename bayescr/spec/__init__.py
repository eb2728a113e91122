"""What the user declares.

Every class is frozen, checks itself, and goes to and from TOML and JSON.
"""
