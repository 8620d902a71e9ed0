"""Where a population of filters lives and runs."""
