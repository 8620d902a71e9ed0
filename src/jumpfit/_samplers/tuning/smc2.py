"""The constants of SMC²: the sequential pass, its moves, and the published algorithm."""

PARTICLES, PARTICLES_PER_DIMENSION = 600, 80
"""The pass only has to find the posterior, and these are enough to fit a mixture to it."""
SWEEP_WORK = 5e8
"""Once a sweep over the particles would cost more, the pass takes fewer."""
LEAST_PARTICLES, LEAST_PER_DIMENSION = 250, 40
"""However costly they are: a refresh must leave some 100 effective ones to fit its proposal."""
UNMOVED_PARTICLES = 64
"""Once refreshing has stopped, the rest of the rows are taken in as cheaply as can be."""

REFRESH_BELOW = 0.4
"""In ESS over particles. Under the usual half, since heated particles hold it down."""
TEMPER_BELOW, TEMPER_TO = 0.12, 0.24
"""A row that would leave less ESS than the first is taken in by stages that leave the second."""
MOST_STAGES = 40
"""Each stage narrows the target a few times over, so a row that needs more is never explained."""
LAST_RESCUE = 4
"""Times the usual number of particles, when all have died and no stronger filter is left to try."""
LOST_MASS = 2.5
"""In nats of evidence that fresh draws find and the particles lack. Noise seldom gives as much."""
MOST_REDRAWS = 6
"""In one refresh. Each must gain `LOST_MASS`, so they seldom go on."""
DEFENSIVE = 0.3
"""The share of wide draws in the pass's proposal: large, as the next rows may move the target."""

HEATED_POWER = 0.25
"""Heated particles follow the target to this power, at which a mode 12 nats down is only 3."""
HEATED_SHARE = 0.3
"""Heated particles for each other one."""

ENOUGH_TRAVEL = 0.45
"""Moves stop at this mean squared jump, where replacing every particle by a fresh one is 1."""
LONGEST_JUMP = 2
"""On the same scale. Longer jumps, as of heated particles, must not pass for the rest moving."""
MOST_SWEEPS = 8
"""Of moves in one refresh. The last stage mends what they leave."""

PUBLISHED_PARTICLES, PUBLISHED_STATE_PARTICLES = 5000, 10
PUBLISHED_ESS_THRESHOLD, PUBLISHED_ACCEPTANCE_THRESHOLD = 0.5, 0.2
"""The paper's settings, for the classic preset."""
PUBLISHED_MOST_STATE = 2**29
"""In numbers, over all particles. Doubling stops here, before the memory runs out."""
