"""The thresholds of the warnings. Each is set so that a sound fit stays silent."""

FEWEST_TO_PRINT = 10
"""With fewer effective draws, a table of means and intervals would only mislead."""
LEAST_ESS = 30
"""With fewer effective draws, the errors are themselves mostly noise."""
PARETO_K, HEAVY_WEIGHT = 0.7, 0.03
"""Vehtari and others' (2024) limit. It matters only if some draw has this share of the weight."""
EVIDENCE_GAP = 3
"""In nats. By Markov's inequality, a pass is that far too high less than once in twenty."""
HARD_ROW_STAGES = 3
"""A row that took more stages of tempering is named as the hardest."""
LONG_WAIT = 120
"""In seconds. A user who must wait longer is told so, and again if the wait doubles."""

NEAR_MAX_EVENTS, SHARE_NEAR_MAX_EVENTS = 0.7, 0.01
"""Parameters at which every path is cut have no weight, but their neighbours give them away."""

ROW_TRIAL = (4, 6)
"""Parameter particles, and runs at each, by which the likelihood's noise is split over the rows."""
ROW_LEAST_STATE_PARTICLES, ROW_LEAST_ROWS = 128, 5
"""A smaller filter has met no hard row, and among fewer rows one may well be the noisiest."""
ROW_SHARE, ROW_STATE_PARTICLES = 0.7, 300
"""A row is named if it makes this share of the noise, and alone needs so many state particles."""

OFTEN_INVALID, VALIDITY_DRAWS = 0.3, 200
"""If the model cannot run at this share of a round's draws, so many from the prior are tried. As
many are tried around the posterior."""
VALIDITY_REACH, NEAR_INVALID = 0.5, 0.005
"""Those are moved by this share of the gap between two others, which widens them by a fifth. With
an edge 2.5 SDs from the mean, four times this share then lies beyond it."""

CLIMB_TRIAL, CLIMB_GROWTH = (3, 4), 4
"""Parameter particles and runs at each, and the factor by which the filter is then enlarged."""
CLIMB_LEAST, CLIMB_ERRORS = 0.5, 4
"""In nats and in standard errors: the unexplained rise that is warned of is their sum."""

BOUND_QUANTILES, BOUND_RATIO = (0.1, 0.5), 0.25
"""Of the distance from a bound. Their ratio is 0.2 for a flat density, and less if it piles up."""
BOUND_PRIOR_SHARE, BOUND_PRIOR_DRAWS = 0.25, 1000
"""The half of the posterior that is nearest the bound must be where the prior has less."""

UNMIXED, LEAST_CHAIN_ESS = 1.05, 100
"""R-hat above which, and effective draws below which, chains' errors cannot be trusted."""
SHARED_ANCESTRY = 0.1
"""The chance that two particles share a first ancestor, above which their errors are noise."""
DEAD_ROW_DRAWS = 64
"""Parameter particles whose predictions are quoted for a row that kills every filter."""

HALF_STEP_RUNS = 24
"""At a central draw, with each step. They give the change to about 0.3 nats."""
HALF_STEP_SHARE, HALF_STEP_PAIRS = 0.06, (60, 2000)
"""Pairs of runs for each of the fit's draws, and their range. A pair costs three runs."""
HALF_STEP_SPREAD = 1.0
"""In nats. Reweighing by a change that varies more would leave under a third of the draws."""
HALF_STEP_ERRORS = 2.5
"""Standard errors by which a shift must pass the tolerance, as the largest of several is taken."""
