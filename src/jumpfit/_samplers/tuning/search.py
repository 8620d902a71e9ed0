"""The constants of the finders."""

PASS_SWEEPS = 10
"""What is left of a pass costs about this many sweeps over all the rows with its present filter."""
RUNS, COMPILING = 3000, 8e9
"""What a search costs: approximate likelihoods, and the work that its compiling displaces."""
EARLIEST_SWITCH, LATEST_SWITCH = 0.03, 0.7
"""Shares of the rows. Fewer say little of what the rest will cost. More leave little to save."""
FEWEST_ROWS = 5
"""Before these, a vague prior's exploding paths make the pass look far dearer than it is."""

ESS_KEPT = 0.35
"""Of the effective particles, by each stage of tempering: fewer stages would lose lesser modes."""
MOST_STAGES = 15
"""Three times the usual. Priors that need more are so vague that the pass is the cheaper way in."""
MOST_EXACT_STAGES = 200
"""For an exact likelihood, which cannot mislead however far it leads."""
BUDGET_SHARE = 0.5
"""Of the tempered particles, which are spared the roulette. The prior's costly corner is not."""

STARTS, DRAWS_PER_START = 8, 16
"""Newton's method climbs from the best of so many draws from the prior. With two modes that are
alike, all the starts lie on one side less than once in a hundred."""
FIRST_SCALE, DIFFERENCE = 0.1, 0.3
"""The first guess at the posterior's SDs, in the prior's; and the finite differences, in those."""
NEWTON_STEPS, LEAST_GAIN = 30, 0.05
"""A climb takes about eight steps. It ends with one that gains less than this, in nats."""
LINE_SEARCH, MOST_WIDENING = (0.03, 0.15, 0.5, 1.0, 2.0), 4
"""The shares of a step that are tried, and the most by which one step widens an axis."""

SUSPECT = 3
"""In SDs of the first rows' exact posterior. Later rows seldom move a parameter further."""
WITNESSES, CLEARLY_BETTER = 24, 20
"""Points from each place that then get an exact estimate; and the nats by which the best of the
pass's must win, which is more than noise gives."""
STATE_PARTICLES = 32
"""For those estimates, and for doubling the rows. They give a variance near 1 on 2,000 rows."""
DOUBLED_DIMENSIONS = 3
"""With more parameters, the rows grow by this over their number, so that draws stay effective."""
MANY_SERIES, FIRST_SERIES = 16, 4
"""With so many, the pass takes only the first few. Its filters would grow with every series."""
WORK_OF_A_ROW = 500
"""For each series, in a particle filter: it needs some two state particles for each, as their
noises add up. An exact filter that takes less is used from the start."""

MOST_GROWTH = 16
"""Of the filter, in its trial. One that is noisy even then has been led to the wrong place."""
MOST_PER_ROW = 8
"""State particles for a variance of 1. Where the approximation holds, under 1 is usual. A filter
that needs far more is at a mode that only the approximation has, as on Lotka-Volterra's cycles."""
FLATTENING = 0.5
"""The power of the approximate posterior from which exact draws come. A Gaussian approximation
is too sure of itself where counts are small, by several nats along a ridge."""
CORRECTION_WORK, CORRECTING = 8e9, (0.5, 2)
"""Those draws may take this work, and number between so many for each particle. They must be
enough to show the shape of a ridge that holds a hundredth of the mass."""
TIME_SHARE = 0.25
"""Of what is left of a time limit, the most that those draws take. The answer needs the rest."""
USABLE, MOST_CORRECTIONS = 0.03, 8
"""The share of effective exact draws that shows the search to have found the posterior. If so many
proposals, each refitted to the draws before, all fall short, then it has not."""
