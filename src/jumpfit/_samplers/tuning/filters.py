"""The constants by which a filter, its state particles and its event budget are chosen."""

LEAST_STATE_PARTICLES, SIZE_STEP = 32, 16
"""Vector lanes go idle with fewer, or with a number that is not a multiple of the widest vector."""
UNTUNED_SIZE = 128
"""The state particles of a filter that must give a fair estimate before it has been sized."""
MOST_PER_ROW, CHEAP_RUN = 64, 3e7
"""State particles for each row, unless a run takes less work than this. The need for more comes
from a row that the model cannot explain, and then no number is enough."""
COSTLIEST_RUN = 2e9
"""In work. Thousands of such runs already take hours."""
MOST_STATE = 2**18
"""In numbers, for one filter, so that hundreds of them fit in memory."""
LARGEST_RESCUE = 2000
"""State particles. A row that kills every filter of this size is most likely impossible."""

VARIANCE = 0.9
"""An effective draw costs least at 1 (Doucet and others 2015), and weights are lighter-tailed
below it."""
MEASURABLE = 3.0
"""Greater variances are too hard to tell apart to extrapolate from. The pass puts up with less."""
HOPELESS = 8.0
"""At this variance, fewer than one draw in a thousand is effective."""
LEVEL_NOISE = 1.5
"""In nats. The highest of a few sound filters' levels is up to so far above each by chance."""
BEYOND_NOISE = 15.0
"""In nats, between two estimates. A usable filter's noise gives a few."""
OFTEN_DEAD = 0.2
"""The share of its runs in which a fit's filter may die. Zeros cost draws, and bias nothing."""
TRIAL = 16, 4
"""Parameter particles, and runs at each. A small share of the runs that the choice governs."""
LEAST_GROWTH, MOST_GROWTH = 1.5, 8
"""Of the state particles. Less is within a trial's error, and more extrapolates too far."""

WORTH_COMPILING = 3e9
"""The work ahead that makes it pay to try other filters."""
RUNS_FOR_AN_ANSWER = 300
"""Under `max_time`, a filter is kept small enough for this many runs."""
SUSPECT_SIZE = 200
"""A filter that needs more state particles may be far worse than its trial shows."""
RISK_POWER = 0.25
"""Of the state particles needed: the handicap of a filter whose tails a short trial may miss."""

FIRST_BUDGET, FIRINGS_PER_COUNT = 1e4, 20
"""Firings between rows that are well above what the data can need, before anything has run."""
BUDGET_NEAR, BUDGET_ROOM = 2, 8
"""Times the firings that are needed: the least budget, and what it is then raised to. They are far
enough apart that changes, each of which draws the pass's particles afresh, are few."""
BUDGET_SHARE_IN_PASS, BUDGET_SHARE_AT_END = 0.9, 0.999
"""Of the posterior, whose firings count as needed. The pass can do without the busy tail."""

TAIL_REACHES = (-4.5, -3.0, 3.0, 4.5)
"""In SDs from the mean: just past where a posterior that was cut short would seem to end."""
TAIL_RANGE = 6.0
"""In nats. Estimates so far apart are useless, and a normal has 0.05 % of its mass so far down."""
TAIL_RUNS = 6
"""At each of those points. The lowest is not counted, as a sound filter may die."""

LIKELIHOOD_VARIANCE = 0.25
"""What `log_likelihood` promises: an SD of about 0.5."""
LIKELIHOOD_DEAD = 0.005
"""The share of estimates that may be −∞ by bad luck, as a user will take that for the answer."""
LIKELIHOOD_REPEATS = 16
"""Runs in a trial at one point. They seldom rank two filters wrongly."""
