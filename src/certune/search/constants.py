"""Every constant of the default search, each with its reason.

Values are logarithms, or distances in units of the plant's speed, so 0.001 is 0.1%. Seconds are
counted from `Measure.cost` and not by a clock, so that a seed always gives the same result.
"""

# The objective
SLACK = 2e-3  # requirements are met with this much room, which their proof needs
AMPLE_SLACK = -0.1  # with nothing to minimize, this much room ends the search
NEARBY = 0.7  # a step seldom lifts a function that is further below the highest
REGULARIZATION = 3e-4  # each factor of e on a large gain must buy this much
LARGE_GAIN = 10.0  # times its natural size, from which a coefficient counts as large
SLOW_POLE = 1e-3  # times the slowest speed: a pole nearer the edge makes a proof hard
BARELY_STABLE = 1e-10  # a pole nearer the edge may be on it, but for rounding
GAIN_LIMITS = (
    1e6,
    1e4,
    1e3,
    1e2,
    15.0,
)  # times the natural sizes; the next is tried if a proof fails
FIRST_PENALTY = 10.0  # on a broken requirement; its multiplier is seldom larger
LARGEST_PENALTY = 1e4  # beyond this the objective drowns in the requirements' tolerance

# One descent
PROGRESS = 2e-5  # less over a window of steps is a stall; peaks are found about this closely
FIRST_DAMPING = 0.1  # lets the first step change the closed loop by about its own size
STRAIGHT_QUOTAS = 3  # most starts converge or drop out in these, and curved steps cost more

# Starts
SCREENING_SECONDS = 0.04  # for each round: about what one descent takes
POPULATION = 16, 192  # the least and the most gains that are screened for a round
CROSSOVER_RANGE = 3e-3, 3.0  # times the band's ends; a resonance can force a very low crossover
TARGET_PHASE = -2.0  # radians of the loop at crossover: a margin of 65°
STRENGTHS = -3.0, 4.0  # decades about the natural sizes; some plants are stable only far out
DISTINCT = 3.0  # screened starts differ in size by this factor, so that they try other valleys
MULTIPLES = 30.0, 300.0  # of the best gain, as starts; the second only if the first is unstable

# Rounds of starts
KEPT = 5 / 8, 4 / 8, 2 / 8, 2 / 8, 1 / 8, 1 / 8, 0  # of a round's starts, after each quota
HOPE = 5  # times its pace: what a start may yet gain
SAME = 1e-3  # values this close are one optimum
NEAR = 0.02  # values this close are likely on their way to one optimum
NEARLY_MET = 0.2  # requirements that are missed by less are worth many more hops
MOST_VOTES = 6  # starts that must agree on the best value, where there are many coefficients
SECONDS_AT_LEAST = 0.15  # under requirements, a few starts that agree are too little evidence
SECONDS = 0.25  # for starts that do not agree; the following add to it
SECONDS_PER_STATE = 0.15  # each pole of the controller multiplies the valleys
SECONDS_IF_RUGGED = 2.0  # where no other start comes near the best
SECONDS_TO_FIND, STARTS_TO_FIND = 3.0, 24  # giving up is worse than any delay
SECONDS_TO_HOP, IDLE_HOPS = 3.0, 2  # around the leader; one idle round is often bad luck
LARGE_ORDER = 30  # from here on, poles cost so much that stabilizing a start is the last resort

# Plants
MOST_CORNERS = 16  # a stack of this many small loops costs little more than one
MOST_PASSES, MOST_MULTISTARTS = 30, 4  # only guards against cycling
WORTH_A_PASS = 1e-3  # a plant that is worse by this much joins the list

# Finishing. With the regularization, these stay within 0.1%.
TAMING_ALLOWANCE = 5e-4  # what smaller gains and slower filters may cost
TAMING_WEIGHT = 2e-4  # on each factor of e; the objective must cost more, to keep its level
ROUNDING_ALLOWANCE = 5e-5  # what fewer digits may cost
