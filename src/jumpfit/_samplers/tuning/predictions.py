"""The constants by which hidden paths and predictions are drawn from a finished fit."""

RUNS_PER_FILTER, MOST_RUNS_PER_FILTER = 2, 8
"""For each effective filter. Runs share more once the filters outnumber the fit's own draws."""
LEAST_EFFICIENCY = 0.03
"""No more filters are run than this share of effective ones would need."""
PATHS_PER_FILTER = 4
"""A draw that is resampled several times then gives paths that differ, at least near the end."""
ONE_STEP_DRAWS = 32
"""Parameter draws for one-step predictions, whose spread comes mostly from the paths."""

SERIES_DRAWS = 64, 250
"""Of the parameters, behind paths that are drawn series by series: of many series, and of few."""
SERIES_VARIANCE, FILTERS_PER_DRAW = 0.3, 4
"""The paths are then as near to exact as those of one filter with the ratio for its variance."""
MOST_DOUBLINGS = 8
"""Of a filter that keeps dying at a draw from the posterior."""
