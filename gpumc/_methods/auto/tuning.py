"""The tuned numbers that `auto`'s controller, schedule and trials share.

A learner's own numbers stand at the top of its file. A "variance" is that of f over a density,
relative to its mean squared, unless it says otherwise.
"""

# ---- Whether to train

MAX_LEARNT_DIM = 512  # beyond it the host's fits take longer than they save
LEAST_TRAINED = 2**10  # budget: on less, a fit is noise, and plain Sobol points do better
LEAST_TRAINED_BY_NAME = 256  # the same where the user named the plan: the least that can be fitted
# A first round trains if it has over this share of the whole budget. A smaller one is only a
# first step toward a tolerance, which Sobol points may well reach.
FIRST_ROUND_TRAINED = 1 / 4
RETRAINING_GROWTH = 4  # of the budget: with less, a new plan does not repay the samples it drops
# Toward a tolerance, training on a budget pays once the run is expected to need so many points.
LADDER = {2**22: 2**27, 2**20: 2**24, 2**18: 2**22}
FIRST_RUNG = {2**18: 2**20}
RETRAINING_NEED = 6  # times the points so far: when fewer are needed, the old plan arrives first
# The error is expected to fall as points^-rate. A lower rate trains when there is no need, and a
# higher one too late.
USUAL_RATE = 0.65
LEAST_RATED_NET = 2**10  # a shorter net's gain over random points says little of its rate

# ---- The schedule

ALLOWANCES = 8  # in the budget; a learner may spend about one
LARGEST_ALLOWANCE = 2**19  # more points no longer improve a fit
AMPLE_ALLOWANCE = 2**15  # from here up, learners converge on a fraction of theirs
# Of the budget, for all learners together. More leaves too few points for the estimate.
LEARNING_SHARE, LEARNING_SHARE_WHEN_SHORT = 0.375, 0.5
ROUNDS, FEWEST_ROUNDS = 32, 4  # in an allowance: with fewer, a fit cannot close in on a peak
USUAL_ROUND, SMALLEST_ROUND = 512, 32  # points: smaller rounds give noisy fits
ROUND_COORDINATES = 2**17  # in a round, which bounds the host's time for a fit
MOST_DOUBLINGS = 2  # of a round whose fit has stalled
STALL = 0.7  # a round that leaves more of the variance than this has stalled
FINAL_SHARE = 0.75  # of the budget, that is expected to be left for the estimate

# ---- Outputs and witnesses

MOST_KEPT_OUTPUTS = 64  # that the plan may serve; each costs the host time
BOUNDED = 100  # an output within this factor of the focus is served by the focus's plan
STALE_BALANCE = 1.0  # a change in the log of an output's weight that voids earlier witnesses
WITNESSES = 96  # of a round: fewer miss a faint second peak, and more cost time in every plan
NOTABLE_TERM = 0.1  # of the random error: a witness whose term is smaller is no risk
MISSED_TERM = 20  # times the mass around it: no point is likely to land where a term is larger

# ---- Trials

TRIAL_SHARE, ALL_TRIALS_SHARE = 48, 8  # the budget over these: shorter trials pick by luck
TRIAL_REPLICATES, TRIAL_REPLICATES_IN_BOXES = 6, 3  # fewer give no variance to compare
MANY_TRIAL_CELLS = 30  # from here the cells themselves supply degrees of freedom
TRIAL_POINTS_PER_CELL = 12  # a plan that would get fewer is not tried
STEEPEST_GAIN = 1.5  # the power of its length as which a net's gain is extrapolated, at most
SHORTFALL = 6  # error bars by which a trial must lie below another to have missed some mass

# ---- The estimate

# More replicates steady the error bar, and fewer, longer ones are more accurate.
REPLICATES, REPLICATES_UNTRAINED, REPLICATES_IN_BOXES = 6, 8, 4
MANY_CELLS = 60  # from here the boxes themselves supply degrees of freedom
LEAST_POINTS_PER_CELL = 4  # in each replicate, for a smaller copy of a plan to be worth running
# A variance from few replicates is more often too low than too high. A factor within these bounds
# gives the pulls unit variance, and the interval room for their skew.
WIDENING = 1.25, 1.6
NOTABLE_SHARE = 0.42  # of the error, from which one term is suspect; weights differ here by design
GROWTH = 1.0, 63.0  # bounds on a round over all before it
SIZE_WEIGHT = 1.5  # runs of one plan are averaged by this power of their sizes
# Near its tolerance, a long run that gains little from a net grows by less than a doubling: by the
# first of these fractions whose bound the tolerance over the error exceeds.
LONG_RUN, LITTLE_GAIN, SMALL_STEPS = 2**22, 8, {0.88: 0.34, 0.8: 0.5}

# ---- Warnings

NEGLIGIBLE = 1e-6  # share of the integral, which a plan may miss without a word
DIVERGENT = 0.02  # share beyond the reach of floats, from which an end is called divergent
NOTABLE_MISS = 0.7  # of the error, from which missing mass gets a warning
