"""The constants of PMMH and of data augmentation."""

CHAINS = 8
"""Enough for R-hat to tell, and to keep a laptop's threads busy."""
MIXED = 1.02
"""R-hat below which chains may stop."""
MOST_GROWTH = 4
"""Of chains that fall short: one estimate of the autocorrelation time is trusted no further."""
REPORTS, LEAST_DRAWS = 50, 4
"""Stretches in the shortest run, and the draws of each chain that split R-hat needs."""

INDEPENDENT_SHARE = 0.5
"""Of PMMH's steps. Whichever kind suits the posterior, at most half the work is lost."""
WARM_UP, LEAST_ITERATIONS = 100, 500
"""Starts are nearly draws, so the warm-up is short. Fewer iterations misjudge their own errors."""
RUNS, MOST_RUNS = 20, 400
"""Over tolerance²: the runs by which filters are compared, and those at which chains give up."""
LONGEST_STAY = 150
"""Steps without a move. At the noise that is aimed for, a chain moves once in five or ten."""
START_CHAINS, START_WARM_UP, START_THINNING = 100, 20, 2
"""For `pmmh_start`. Many chains run side by side, and the thinning is the paper's."""

UPDATE_FRACTION = 0.5
"""Of the infection times, in one sweep of data augmentation: the paper's best."""
FIRST_PERIODS = 0.01, 0.3
"""Of the epidemic's length. Chains differ thirtyfold in their starts, so that R-hat can tell."""
LEAST_SWEEPS, MOST_DRAWS = 1000, 10**7
"""Sweeps are cheap but correlated. The most draws over all chains fit in memory."""
WARM_UP_TIMES, LAST_WARM_UP = 5, 128_000
"""Warming up ends with a stretch of so many autocorrelation times, or else of so many sweeps."""
UNFINISHED = 0.001
"""The chance of an unfinished epidemic that is let pass. In small ones it is up to ten times so."""
