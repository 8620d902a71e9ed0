"""A user's table to checked arrays."""
