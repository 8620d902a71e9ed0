"""The constants of the fitted mixtures and the random walks."""

BLOCK = 32
"""Draws that are balanced together. Enough for each component to get its share of them."""
MOST_COMPONENTS = 4
"""Enough for a curved ridge or a second mode. A few hundred particles cannot fit more."""
EM_STEPS, EM_GAIN = 25, 0.002
"""EM stops at this gain in mean log density, which would save only that share of the draws."""
ESS_PER_DIMENSION, LEAST_ESS = 5, 10
"""A few heavy particles cannot give a shape, so weights are flattened until this many count."""
NEGLIGIBLE_WEIGHT = 1e-3
"""Of the mean weight. Such points would only slow the fit."""
FEW_PER_DIMENSION, FEW = 2, 4
"""Fewer points may lie in a plane, or nearly, so a fit to them borrows spread from the prior."""
PRIOR_DRAWS, FLOOR_DRAWS = 1000, 200
"""From the prior, to find its own scale, and the least spread of a fit to too few points."""

QUADRATIC_FROM = 8
"""Dimensions. In fewer, the weights are even enough for moments, which can follow a curve too."""
MOST_FOR_MOMENTS = 0.6
"""Their share of the fitted draws is ESS / (ESS + dimension²), up to this."""
SHARE_REGRESSED = 0.5
"""Of a sample, in effective size. The rest is far out, where a quadratic would mislead."""
POINTS_PER_TERM, LEAST_POINTS_PER_DIMENSION = 8, 4
"""A filter's noise of variance v adds about v over the first to that of the log weights."""
RIDGE, REGRESSION_STEPS = 0.05, 60
"""In points for each term, that hold the fit to the points' own spread where they are too few."""
CURVATURES, LONGEST_SHIFT = (0.3, 10), 1.5
"""Over that of the points' own normal, and in its SDs on each axis: how far a fit is believed."""

FREEDOM = 5
"""Plus the dimension, for fitted components: tails heavier than any posterior's, at little cost."""
HEATED_FREEDOM = 5
"""For the components that are fitted to the heated target."""
WIDE, VERY_WIDE = (1.5, 4), (5, 2)
"""Scale and degrees of freedom: in place of heated components, and for what all else misses."""
DEFENSIVE_SHARES = (0.7, 0.2, 0.1)
"""Of the defensive draws: heated or wide, very wide, and from the prior."""
AROUND_PRIOR, AROUND_PRIOR_SHARE = (4, 4), 0.25
"""Scale, degrees of freedom and share of the first draws that go far into the prior's tails."""
REMOTE = 60.0
"""In nats of prior density below that of most draws. Heavy tails reach absurd values, such as a
rate of 1e30, whose runs are the costliest of all and count for nothing."""

WALK_LENGTH = 2.2
"""Over √dimension, in SDs: near the best for a normal target (Roberts and Rosenthal 2001)."""
WALK_SCALES, WALK_SHARES = (0.25, 1.0, 4.0), (0.3, 0.6, 0.1)
"""Some steps are short, for ridges, and some long, for tails."""
LEAST_LOG_PRIOR = -30
"""On the unbounded scale. Above it, parameters are to blame if another's prior is invalid there."""
