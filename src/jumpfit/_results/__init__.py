"""A fit, and the ways to store and show it."""
