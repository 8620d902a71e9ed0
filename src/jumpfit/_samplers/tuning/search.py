"""The constants of the search on the approximate likelihood."""

PASS_SWEEPS = 10
"""What is left of a pass costs about this many sweeps over all the rows with its present filter."""
RUNS, COMPILING = 3000, 8e9
"""What a search costs: approximate likelihoods, and the work that its compiling displaces."""
EARLIEST_SWITCH, LATEST_SWITCH = 0.03, 0.7
"""Shares of the rows. Fewer say little of what the rest will cost. More leave little to save."""
FEWEST_ROWS = 5
"""Before these, a vague prior's exploding paths make the pass look far dearer than it is."""

PARTICLES, PARTICLES_PER_DIMENSION = 600, 80
"""Enough to fit a mixture to. Exact draws refine it afterwards."""
ESS_KEPT = 0.35
"""Of the effective particles, by each stage of tempering: fewer stages would lose lesser modes."""
MOST_STAGES = 15
"""Three times the usual. Priors that need more are so vague that the pass is the cheaper way in."""
MOST_EXACT_STAGES = 200
"""For snapshots, which have no other way in."""
BUDGET_SHARE = 0.5
"""Of the tempered particles, which are spared the roulette. The prior's costly corner is not."""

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
