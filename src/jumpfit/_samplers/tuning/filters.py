"""The constants by which a filter, its state particles and its event budget are chosen."""

LEAST_STATE_PARTICLES, SIZE_STEP = 32, 16
"""Vector lanes go idle with fewer, or with a number that is not a multiple of the widest vector."""
MOST_PER_ROW, CHEAP_RUN = 64, 3e7
"""State particles for each row, unless a run takes less work than this. The need for more comes
from a row that the model cannot explain, and then no number is enough."""
COSTLIEST_RUN = 2e9
"""In work. Thousands of such runs already take hours."""
MOST_STATE = 2**18
"""In numbers, for one filter, so that hundreds of them fit in memory."""

TOLERABLE, AFTER_A_CHANGE = 3.0, 1.2
"""Variances in the sequential pass, far enough apart that changes are few."""
MEASURABLE = 3.0
"""Greater variances are too hard to tell apart to extrapolate from."""
HOPELESS = 8.0
"""At this variance, fewer than one draw in a thousand is effective."""
LEVEL_NOISE = 1.5
"""In nats. The highest of a few sound filters' levels is up to so far above each by chance."""
OFTEN_DEAD, DEAD_IN_PASS = 0.2, 0.5
"""The share of its runs in which a fit's last filter may die, and one that the pass changes to.
Zeros bias nothing, and cost only draws."""
PASS_TRIAL, FINAL_TRIAL = (12, 4), (24, 5)
"""Parameter particles, and runs at each. A small share of the runs that the choice governs."""
LEAST_GROWTH, MOST_GROWTH = 1.5, 8
"""Of the state particles. Less is within a trial's error, and more extrapolates too far."""

WORTH_COMPILING = 3e9
"""The work ahead that makes it pay to try other filters."""
RUNS_AFTER_A_CHANGE, RUNS_FOR_AN_ANSWER = 2000, 300
"""The runs expected of a filter in the pass, and the fewest that give an answer at all."""
SUSPECT_SIZE = 200
"""A filter that needs more state particles may be far worse than its trial shows."""
STALE_IN_PASS, STALE_AT_END = 3, 2
"""Filters are compared again when the rows have grown by this factor."""
INCUMBENT_DISCOUNT, WORTH_REDRAWING = 0.8, 0.5
"""Another must cost less than this share: trials are noisy, and a change in the pass redraws."""
RISK_POWER = 0.25
"""Of the state particles needed: the handicap of a filter whose tails a short trial may miss."""
DYING_HANDICAP = 1000
"""More than the costs of any two usable filters differ."""
BALANCE_GAIN = 0.5
"""Without noise, the errors of balanced draws largely cancel, so about half as many are needed."""

STRENGTHENING, STRENGTHEN_BELOW, STRENGTHEN_WORK = 4, 2000, 1e7
"""When all the filters die, their state particles grow by this factor, up to this number or
this work. A row that kills larger ones is most likely impossible."""

FIRST_BUDGET, FIRINGS_PER_COUNT = 1e4, 20
"""Firings between rows that are well above what the data can need, before anything has run."""
FIXED_BUDGET = 10
"""Times the first budget, where it is never raised."""
BUDGET_NEAR, BUDGET_ROOM = 2, 8
"""Times the firings that are needed: the least budget, and what it is then raised to. They are far
enough apart that changes, each of which draws the pass's particles afresh, are few."""
BUDGET_SHARE_IN_PASS, BUDGET_SHARE_AT_END = 0.9, 0.999
"""Of the posterior, whose firings count as needed. The pass can do without the busy tail."""
BUDGET_GROWTH, MOSTLY_ROULETTE = 8, 0.5
"""When all the filters die and most had played roulette, the budget was to blame."""

TAIL_REACHES = (-4.5, -3.0, 3.0, 4.5)
"""In SDs from the mean: just past where a posterior that was cut short would seem to end."""
TAIL_SUSPECT_RANGE = 6.0
"""In nats, between the second lowest and the highest of a few estimates: far beyond usable."""
TAIL_NEGLIGIBLE = 6.0
"""In nats of posterior density below the centre's. A normal has 0.05 % of its mass lower."""
TAIL_SHORTFALL = 15.0
"""In nats, of the filter's mean estimate below the reference's. Ordinary noise gives a few."""
TAIL_FEW, TAIL_MANY = 6, 64
"""Runs at each probe, and at one that is about to count against the filter."""
REFERENCE_SHARE, REFERENCE_LEAST = 4, 128
"""The reference filter has a quarter of the state particles, as each does more, or this many."""

LIKELIHOOD_VARIANCE = 0.25
"""What `log_likelihood` promises: an SD of about 0.5."""
LIKELIHOOD_DEAD = 0.005
"""The share of estimates that may be −∞ by bad luck, as a user will take that for the answer."""
SURVIVAL_RUNS = 32
"""At half the state particles, where that share becomes its square root and so can be seen."""
LIKELIHOOD_FIRST_SIZE, LIKELIHOOD_REPEATS = 128, 16
"""A trial at one point can afford more than one in a fit."""
