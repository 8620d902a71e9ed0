"""A model to machine code."""
