"""The constants of the sampler for series that differ."""

CHAINS, MOST_WORK = 16, (5e4, 2e6)
"""There are twice as many if a series takes less work than the first, and half as many past the
second. Many chains fill vectors and share Python's overhead, but each must warm up."""
LEAST_ITERATIONS, MOST_ITERATIONS = 80, 60
"""The latter over tolerance² and for all the chains together, but at least ten times the former."""
TOTAL_VARIANCE = 2.0
"""Of all the series' estimates together. Moves of one series at a time keep the chains from
sticking, so more than PMMH's 1 is best."""
LEAST_VARIANCE = 0.05
"""For one series. If no shared parameter is in the likelihood, hardly a move needs less."""

POWER_GROWTH, STAGES = 4.0, (2, 10)
"""The likelihood's power grows by this factor in each window, from the prior in so many windows."""
WINDOW, LAST_WINDOW = 10, 320
"""Iterations between adaptations, which double once the power is 1."""
WARM = 6
"""Warming up ends when R-hat is within so many tolerances of 1, as a longer run repays more."""
NEAR = 10
"""In nats of a series' log-likelihood. Proposals that lose less still say something of its shape,
and a chain that is further behind the others takes their values."""

INDEPENDENT_SHARE, WIDE_SHARE = 0.8, 0.15
"""Of the proposals; and of the independent ones, those that do not follow the sites."""
SHORTEST_SEARCH = 0.02
"""Of a random walk's steps, in place of the usual share, while the posterior's scale is unknown."""
FREE_SWEEPS = 3
"""Over the parameters that only priors use. They run no filter, but each costs Python's time."""

RIDGE, MOST_POINTS = 1e-3, 3000
"""Of the regression that fits a site."""
FURTHEST_PEAK = 4
"""Of a site, in SDs of the points that it was fitted to."""
MOST_CROSSED = 12
"""Shared parameters whose products with each other the regression takes in."""

TRIES, TRUSTED = 12, 10
"""Candidates for each proposal of the shared parameters, which the sites choose among; and how far
the sites are believed, in SDs of the chains' draws."""
MARGINAL_ROUNDS, MARGINAL_DRAWS, MARGINAL_KEPT = 6, 120, 0.2
"""To fit the candidates' shape: rounds, draws for each parameter, and their effective share."""
SHRINKAGE = 5
"""Draws that a fitted covariance of the shared parameters takes to be uncorrelated."""
MOST_STRETCH = 1.5
"""The most by which the chains' draws widen the sites' approximate posterior."""

PILOT, INNER_VARIANCE = 48, 0.4
"""Nested draws by which the rest are sized; and the variance of the filter at an inner draw, which
is about that of the draw's own weight. The cost is flat near it."""
PICKS = 4
"""Among the inner draws, for each outer one. They cost no runs, and halve the variance that the
choice adds to a series' means. More would only swell a saved fit."""
CANDIDATES, UNCAPPED_SHARE = 40, 0.99
"""For each nested draw, so that their luck adds little to its error; and the share of their odds
that are believed. Far out the sites have false peaks, which would take every draw."""
CORRECTION_SDS = 0.5, 0.2
"""The errors expected of the sites' slopes and curvatures, in their SDs: they set the ridge."""
CORRECTED_REACH = 3.5
"""In SDs, and in nats. Beyond it, a few wild draws would decide the correction."""
AT_ONCE = 2**16
"""The most runs, of one series each, in a call."""

WARM_UP_RUNS, CHAIN_RUNS = 3000, 40
"""Of all the series, that chains on a noisy filter take: to mix, and for an effective draw."""
EVIDENCE_SHARE, CHEAP_EVIDENCE = 1.5, 1e11
"""The evidence may take this multiple of the chains' work, or else this work."""
