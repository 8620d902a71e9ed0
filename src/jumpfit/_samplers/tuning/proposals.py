"""The constants of the fitted mixtures and the random walks."""

BLOCK = 32
"""Draws that are balanced together. Enough for each component to get its share of them."""
MOST_COMPONENTS = 4
"""Enough for a curved ridge or a second mode. A few hundred particles cannot fit more."""
EM_STEPS, EM_GAIN = 25, 0.002
"""EM stops at this gain in mean log density, which would save only that share of the draws."""
ESS_PER_DIMENSION = 5
"""A few heavy particles cannot give a shape, so weights are flattened until this many count."""
NEGLIGIBLE_WEIGHT = 1e-3
"""Of the mean weight. Such points would only slow the fit."""
PRIOR_DRAWS = 1000
"""From the prior, to find its own scale and quantiles."""

QUADRATIC_FROM = 8
"""Dimensions. In fewer, the weights are even enough for moments, which can follow a curve too.
In more, the moments have a share of ESS / (ESS + dimension²)."""
POINTS_PER_TERM = 8
"""A filter's noise of variance v adds about v over this to that of the log weights."""
RIDGE, REGRESSION_STEPS = 0.05, 60
"""In points for each term, that hold the fit to the points' own spread where they are too few."""
CURVATURES, LONGEST_SHIFT = (0.3, 10), 1.5
"""Over that of the points' own normal, and in its SDs on each axis: how far a fit is believed."""

FREEDOM = 5
"""Of wide components. Fitted ones add the dimension, for tails heavier than any posterior's."""
WIDE, VERY_WIDE = 1.5, (5, 2)
"""A scale in place of heated components; and a scale and freedom for what all else misses."""
DEFENSIVE_SHARES = (0.7, 0.2, 0.1)
"""Of the defensive draws: heated or wide, very wide, and from the prior."""
AROUND_PRIOR, AROUND_PRIOR_SHARE = (4, 4), 0.25
"""Scale, degrees of freedom and share of the first draws that go far into the prior's tails."""
REMOTE = 60.0
"""In nats of prior density below that of most draws. Heavy tails reach absurd values, such as a
rate of 1e30, whose runs are the costliest of all and count for nothing."""

WALK_LENGTH = 2.2
"""Over √dimension, in SDs: near the best for a normal target (Roberts and Rosenthal 2001)."""
SHORTEST_WALK = 0.4
"""Steps are from this share of that length up to all of it, as ridges need short ones."""
LEAST_LOG_PRIOR = -30
"""On the unbounded scale. Above it, parameters are to blame if another's prior is invalid there."""

BENDING_AXES = 8
"""The widest axes, on which a transport map lets the others depend. Thin ones bend little."""
TRANSPORT_STEPS, REACH = 6, 4.0
"""Of the fit of a transport map; and in SDs, how far out its terms level off."""
