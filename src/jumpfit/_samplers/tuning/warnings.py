"""The thresholds of the warnings. Each is set so that a sound fit stays silent."""

FEWEST_TO_PRINT = 10
"""With fewer effective draws, a table of means and intervals would only mislead."""
LEAST_ESS = 30
"""With fewer effective draws, the errors are themselves mostly noise."""
PARETO_K = 0.7
"""Vehtari and others' (2024) limit. It matters only if one draw is over 1 / `LEAST_ESS` of all."""
EVIDENCE_GAP = 3
"""In nats. By Markov's inequality, a pass is that far too high less than once in twenty."""
HARD_ROW_STAGES = 3
"""A row that took more stages of tempering is named as the hardest."""
LONG_WAIT = 120
"""In seconds. A user who must wait longer is told so, and again if the wait doubles."""
UNMIXED, LEAST_CHAIN_ESS = 1.05, 100
"""R-hat above which, and effective draws below which, chains' errors cannot be trusted."""

NOTABLE_SHARE = 0.005
"""Of the posterior, that may lie near `max_events` or near values at which the model cannot run."""
NEAR_MAX_EVENTS = 0.7
"""Parameters at which every path is cut have no weight, but their neighbours give them away."""
VALIDITY_REACH = 0.5
"""Draws are moved by this share of the gap between two others, which widens them by a fifth. With
an edge 2.5 SDs from the mean, four times the notable share then lies beyond it."""
OFTEN_INVALID = 0.3
"""If the model cannot run at this share of a round's draws, the prior's own are tried."""

CHECK_TRIAL = (3, 6)
"""Parameter particles, and runs at each, by which the answer's filter is checked."""
ROW_SHARE, ROW_LEAST_ROWS = 0.7, 5
"""A row is named if it makes this share of the noise. Among fewer rows, one may well do that."""
CLIMB_GROWTH, CLIMB_LEAST, CLIMB_ERRORS = 4, 0.5, 4
"""The filter is enlarged by the first. The rise that is warned of is so many nats and errors."""

BOUND_RATIO, BOUND_PRIOR_SHARE = 0.25, 0.25
"""The first decile of the distance from a bound over its median is 0.2 for a flat density, and
less if it piles up. The posterior's nearer half must be where the prior has less than the share."""

HALF_STEP_SHARE, HALF_STEP_PAIRS = 0.06, (60, 2000)
"""Pairs of runs for each of the fit's draws, and their range. A pair costs three runs."""
HALF_STEP_ERRORS = 2.5
"""Standard errors by which a shift must pass the tolerance, as the largest of several is taken."""
