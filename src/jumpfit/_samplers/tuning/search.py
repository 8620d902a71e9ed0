"""The constants of the finders."""

PASS_SWEEPS = 20
"""A whole pass costs about this many sweeps over all the rows with its present filter."""
RUNS, COMPILING = 3000, 8e9
"""What a search costs: approximate likelihoods, and the work that its compiling displaces."""
EARLIEST_SWITCH, FEWEST_ROWS = 0.03, 5
"""A share of the rows, and their number. Fewer say little of what the rest will cost, and a vague
prior's exploding paths make the pass look far dearer than it is."""

ESS_KEPT = 0.35
"""Of the effective particles, by each stage of tempering: fewer stages would lose lesser modes."""
MOST_STAGES, MOST_EXACT_STAGES = 15, 200
"""Priors that need three times the usual stages are so vague that the pass is the cheaper way in.
An exact likelihood cannot mislead, however far it leads."""

STARTS = 8
"""Newton's method climbs from so many of the best draws from the prior. With two modes that are
alike, all the starts lie on one side less than once in a hundred."""
DIFFERENCE = 0.3
"""The finite differences, in SDs. Its square is the first guess at those, in the prior's."""
NEWTON_STEPS, LEAST_GAIN = 30, 0.05
"""A climb takes about eight steps. It ends with one that gains less than this, in nats."""
LINE_SEARCH, MOST_WIDENING = (0.03, 0.15, 0.5, 1.0, 2.0), 4
"""The shares of a step that are tried, and the most by which one step widens an axis."""

SUSPECT = 3
"""In SDs of the first rows' exact posterior. Later rows seldom move a parameter further."""
MOST_PER_ROW = 8
"""State particles for a variance of 1. Where the approximation holds, under 1 is usual."""
FLATTENING = 0.5
"""The power of the approximate posterior from which half the exact draws come. A Gaussian
approximation is too sure of itself where counts are small, by several nats along a ridge."""
CORRECTION_WORK = 8e9
"""Of those draws. They must show the shape of a ridge that holds a hundredth of the mass."""
USABLE, MOST_CORRECTIONS = 0.03, 8
"""The share of effective exact draws that shows a search to have found the posterior. If so many
proposals, each refitted to the draws before, all fall short, then it has not."""

MANY_SERIES, FIRST_SERIES = 16, 4
"""With so many, the pass takes only the first few. Its filters would grow with every series."""
DOUBLED_DIMENSIONS = 3
"""With more parameters, the rows grow by this over their number, so that draws stay effective."""
WORK_OF_A_ROW = 500
"""For each series, in a particle filter: it needs some two state particles for each, as their
noises add up. An exact filter that takes less is used from the start."""
