"""The constants of SMC²: the sequential pass and its moves."""

PARTICLES, PARTICLES_PER_DIMENSION = 560, 80
"""The pass only has to find the posterior, and these are enough to fit a mixture to it."""
SWEEP_WORK = 5e8
"""Once a sweep over the particles would cost more, the pass takes fewer, down to a half."""
RUNS = 2000
"""The runs expected of a filter that the pass changes to."""
FEW_PARTICLES = 64
"""Where no answer can be had, these are enough to show how things stand."""

REFRESH_BELOW = 0.4
"""In ESS over particles. Under the usual half, since heated particles hold it down."""
TEMPER_BELOW = 0.12
"""A row that would leave less ESS is taken in by stages that leave twice as much."""
MOST_STAGES = 40
"""Each stage narrows the target a few times over, so a row that needs more is never explained."""
LOST_MASS = 2.5
"""In nats of evidence that fresh draws find and the particles lack. Noise seldom gives as much."""
DEFENSIVE = 0.3
"""The share of wide draws in a search's proposal: large, as the target may yet move."""

HEATED_POWER = 0.25
"""Heated particles follow the target to this power, at which a mode 12 nats down is only 3."""
HEATED_SHARE = 0.3
"""Heated particles for each other one."""

ENOUGH_TRAVEL = 0.45
"""Moves stop at this mean squared jump, where replacing every particle by a fresh one is 1."""
LONGEST_JUMP = 2
"""On the same scale. Longer jumps, as of heated particles, must not pass for the rest moving."""
MOST_SWEEPS = 8
"""Of moves or of fresh draws, in one refresh. The last stage mends what they leave."""

PUBLISHED_PARTICLES, PUBLISHED_STATE_PARTICLES = 5000, 10
PUBLISHED_ESS_THRESHOLD, PUBLISHED_ACCEPTANCE_THRESHOLD = 0.5, 0.2
"""The paper's settings, for the classic preset."""
PUBLISHED_MOST_STATE = 2**29
"""In numbers, over all particles. Doubling stops here, before the memory runs out."""
