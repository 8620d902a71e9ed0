"""Carries out a request: checks its options, sets up where it runs, and calls a sampler."""
