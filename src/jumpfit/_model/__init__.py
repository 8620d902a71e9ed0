"""Text to a checked, immutable model."""
