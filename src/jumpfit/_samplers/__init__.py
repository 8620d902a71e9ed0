"""From likelihood estimates to posteriors, in NumPy. Start at `plan.py`.

Each part imports only from those above it:

    tuning/       every constant with its reason, and how `max_time` is shared out
    proposals/    mixtures fitted to weighted points, and the map that bends them
    context.py    what a sampler works with, and how it runs filters at parameter particles
    adaptation/   which filter, of what size, and when to temper or refresh
    diagnostics/  errors, warnings and the causes of failure
    is2/, smc2/, mcmc/, pooling/   the algorithms, each in its paper's order
    finders/      where the posterior is: each gives a sample or a reason
    methods/      the stages that draw the answer
    conclude.py   every check of an answer
    plan.py       which of those run for which problem
"""
