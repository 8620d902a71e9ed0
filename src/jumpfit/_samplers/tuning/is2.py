"""The constants of the importance stage."""

DEFENSIVE = 0.1
"""The share of wide draws, which bounds the weights at the price of a tenth of the work."""
RUNS = 4
"""Over tolerance²: about how many draws a fit makes. Filters are compared for so many."""
ESS_FOR_SPREADS = 0.7
"""Over √ESS, this is the relative error of an SD, which must meet the tolerance too."""
LEAST_BLOCKS = 40
"""Fewer give no error worth having. Ignoring their strata is on the safe side."""
LEAST_DRAWS = 256
"""The fewest that show the weights' tail, and that add enough to refit a proposal."""

MARGIN, MARGIN_FOR_UPDATES = 1.15, 1.7
"""Draws beyond those needed. Each new row wears them down, so a fit that is updated gets more."""
MOST_GROWTH = 1.5
"""Of the draws, at one look. One large weight asks for far more than it takes to dilute it."""
LEAST_EFFICIENCY = 0.01
"""No more draws are made than this share of effective ones would need."""
CHEAP_DRAWS, CHEAP_WORK = 4000, 2e9
"""So many draws are made, needed or not, if they take no more work than this. A proposal that has
been fitted to so many is not refitted."""
RESTART_SHORTFALL, MOST_RESTARTS = 20, 2
"""A sample that seems to need this many times its draws is begun again. One large weight is diluted
by the root of that, and to drop it sooner would bias the evidence."""

CAPPED_WEIGHTS = 0.25
"""Times √draws: how many of the largest weights are cut down for fitting, as a filter's luck."""
LEVERAGE, FURTHEST = 0.5, 10
"""The proposal is the posterior times √(1 + LEVERAGE·z²), with z in SDs and at most FURTHEST.
That is between the best for the evidence and the best for a mean."""

ROUND_WORK, MOST_ROUNDS = 2e10, 6
"""A round of draws is a few seconds' work, so that progress shows, or a sixth of the total, so
that a cluster is kept busy."""
MOST_STATE = 2**26
"""In numbers, of the filters that are kept for `update`, so that a saved fit stays small."""
