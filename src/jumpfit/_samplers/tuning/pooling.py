"""The constants of the sampler for series that differ."""

CHAINS = {32: 5e4, 16: 2e6, 8: float("inf")}
"""Up to so much work for a series. Many chains fill vectors and share Python's overhead, but each
must warm up."""
FIRST_CHAINS, START_DRAWS = 16, 4
"""Until the filter's cost is known. Each is the likeliest of so many draws from the prior."""
MIXED = 1.05
"""R-hat below which chains may stop: that of the warning. With many short chains, a lower one would
ask for far more effective draws than the tolerance does."""
LEAST_ITERATIONS, MOST_ITERATIONS = 80, 60
"""The latter over tolerance² and for all the chains together, but at least ten times the former."""

TOTAL_VARIANCE = 2.0
"""Of all the series' estimates together. Moves of one series at a time keep the chains from
sticking, so more than PMMH's 1 is best."""
LEAST_VARIANCE, MOST_VARIANCE = 0.05, 0.7
"""For one series. If no shared parameter is in the likelihood, hardly a move needs less."""
TRIAL = 8, 4
"""Chains, and runs at each, by which the noise is measured."""
RUNS = 5000
"""Of all the series, in a typical fit: the work ahead, when filters are compared."""

POWER_GROWTH, LEAST_TEMPERING, MOST_STAGES = 4.0, 15, 10
"""The likelihood's power grows by this factor in each window, from at most 1 over the second."""
COMPARING_POWER = 0.2
"""From here on, chains are near enough to the posterior for filters to be compared there."""
SHRINKAGE = 5
"""Draws that a fitted covariance of the shared parameters takes to be uncorrelated."""
WINDOW, LAST_WINDOW = 10, 320
"""Iterations between adaptations, which double once the power is 1."""
SEARCH_WINDOWS = 2
"""At the full power, in which chains still hurry toward the posterior."""
LEAST_WINDOW, WARM = 20, 6
"""Warming up ends with a window of at least this length, in which R-hat is within this many
tolerances of 1. A longer run repays a better kernel."""
STRAY = 12
"""In nats below the leading chains, for one series. Such a chain takes another's values."""
DEAD = -1e10
"""Stands for the log of 0 while chains look for a start, so that any survivor is accepted."""

INDEPENDENT_SHARE, PRIOR_SHARE = 0.8, 0.15
"""Of the proposals; and of the independent ones for a series, those as wide as its prior."""
JOINT_INDEPENDENT_SHARE = 0.85
"""Of the joint moves. In many dimensions, and with noise, a random walk gains little."""
FREEDOM, WIDENING = 8, 1.05
"""Of the t distributions that propose."""
SHORTEST_WALK, SHORTEST_SEARCH = 0.4, 0.02
"""Random walks have lengths from this share of the best for a normal target up to all of it. The
second holds while the posterior's scale is still unknown."""
FREE_SWEEPS = 3
"""Over the parameters that only priors use. They run no filter, but each costs Python's time."""
TRIES, TRUSTED = 12, 10
"""Candidates for each proposal of the shared parameters, which the sites choose among; and how far
the sites are believed, in SDs of the chains' draws."""
MARGINAL_ROUNDS, MARGINAL_DRAWS, MARGINAL_KEPT = 6, 120, 0.2
"""To fit the candidates' shape: rounds, draws for each parameter, and their effective share."""
MARGINAL_GUARD = 0.3
"""The weight of that shape, beside 1 for the sites' own forecast."""
SURE, MOST_STRETCH = 2, 1.5
"""The squared standard errors by which chains must differ from that forecast to move it, and the
most that they widen it."""
NEAR = 8
"""In nats below the chain's own value: proposals that still say something of a series' shape."""
RIDGE, POINTS_PER_TERM, MOST_POINTS = 1e-3, 2, 3000
"""Of the regression that finds that shape."""
FURTHEST_PEAK = 4
"""Of a series' quadratic, in SDs of the points that it was fitted to."""
MOST_CROSSED = 12
"""Shared parameters whose products with each other the regression takes in."""

PILOT, PILOT_INNER = 48, 4
"""Draws of the shared parameters, and of each series' own at each, that size up nested draws."""
INNER_VARIANCE = 0.4
"""Of the filter at an inner draw: about that of the draw's own weight. The cost is flat near it."""
MOST_DOUBLINGS = 3
"""Of the filter of a series that is noisier than the rest. Half of a usual variance is not the
filter's, so the filter grows as the square of the ratio."""
NESTED_VARIANCE = 0.9
"""Of a nested draw's weight. The cost is least at 1, and the weights' tail is lighter below it."""
POSTERIOR_DRAWS, EVIDENCE_DRAWS = 4, 1.5
"""Over tolerance²: the nested draws expected, for every mean and for the evidence alone."""
LEAST_NESTED_DRAWS, LEAST_ROUND = 300, 75
"""The fewest that show the weights' tail, and that are worth a new proposal."""
WARM_UP_RUNS, CHAIN_RUNS = 3000, 40
"""Of all the series, that chains on a noisy filter take: to mix, and for an effective draw."""
EVIDENCE_SHARE, CHEAP_EVIDENCE = 1.5, 1e11
"""The evidence may take this multiple of the chains' work, or else this work."""
PICKS = 4
"""Among the inner draws, for each outer one. They cost no runs, and halve the variance that the
choice adds to a series' means. More would only swell a saved fit."""
NESTED_PILOT = 150
"""Draws from the sites' forecast as it is. Their large weights would set the errors."""
FORETOLD_DRAWS, FORETOLD_WIDENING = 1200, 1.2
"""For each shared parameter: points to which the proposal is fitted, spread to cover the
correction. They run no filter."""
CANDIDATES, CANDIDATES_DEFENSIVE = 40, 0.2
"""For each nested draw, so that their luck adds little to its error; and the share of wide ones,
most of which are then passed over."""
FLATTENING, EVEN_SHARE = 0.85, 0.15
"""The power of the forecast by which candidates are chosen, and the share that are chosen evenly.
The latter bounds the harm of a wrong forecast."""
UNCAPPED_SHARE = 0.99
"""Of the odds that the forecast gives. Far out it has false peaks, which would take every draw."""
CORRECTION_SDS = 0.5, 0.2
"""The errors expected of the forecast's slopes and curvatures, in its SDs: they set the ridge."""
CORRECTED_REACH, LARGEST_ERROR = 3.5, 3.0
"""In SDs and in nats. Beyond them, a few wild draws would decide the correction."""
AT_ONCE = 2**16
"""The most runs, of one series each, in a call."""
FITTED_DRAWS = 500
"""Of the chains, to which the evidence's proposal is fitted: about as many as are effective."""
