"""Every tolerance of the engine, with its reason.

Parameters and predictors are in standardised units. Gains, losses and curvatures are in units of
the log-likelihood, and are scaled by the weight of one observation where they are used.
"""

# Rounding. Each is a share of the quantity that it is compared with.

# A few units in the last place: a change below this cannot be seen at all.
LAST_DIGIT = 1e-15
# The error of a short sum, or of an eigenvalue beside the largest.
ROUNDING = 1e-14
# The error of a sum over many rows, and of what is solved from such sums.
SUMMED_ROUNDING = 1e-13
# The error of a value that an inner search has found, or of the user's own arithmetic.
INNER_ROUNDING = 1e-12

# Floors that keep a division or a logarithm finite, and change nothing else.

LEAST_CURVATURE = 1e-12
LEAST_SPREAD = 1e-12
NEARLY_NOTHING = 1e-100
LEAST_POSITIVE = 1e-300
# Probabilities are kept this far from 1, where floats run out of digits.
LEAST_TAIL = 1e-15

# Redundant columns.

# A column is redundant if the earlier ones leave less than this share of its variance.
REDUNDANT = 1e-12
# With more than this share left in every column, no dependence needs to be looked for.
CLEARLY_INDEPENDENT = 1e-6
# A column takes part in a dependence if its coefficient there is above this.
IN_DEPENDENCE = 1e-5
# A coefficient of a dependence that is below this share of its largest is rounding error.
DEPENDENCE_ROUNDING = 1e-9
# Covariates of random effects are collinear if their singular values differ by this factor.
COLLINEAR_EFFECTS = 1e-11

# Newton's method.

# The default of `tol`: what may remain to be gained in each row.
GAIN_PER_ROW = 1e-11
# Rows beyond this many do not loosen `tol`, so that a separated fit goes far enough to be noticed.
MOST_ROWS_COUNTED = 10_000
# With huge weights, one observation counts as at least this share of a row's mean weight.
LEAST_UNIT = 1e-3
# A step is accepted if it gains this share of what its slope promises (Armijo's rule).
SUFFICIENT_GAIN = 1e-4
# A line search gives up at this share of the full step.
SHORTEST_STEP = 1e-12
# Over a step this short the objective is as good as quadratic, and is not evaluated again.
QUADRATIC_STEP = 5e-7
# A gain that was promised and not found is put down to rounding, if it is below the first of
# these plus the second times the objective.
LOST_GAIN, LOST_GAIN_SHARE = 1e-6, 1e-9
# A Cholesky factor with a smaller pivot gives no reliable step, and eigenvalues are used.
LEAST_ROOT_PIVOT = 1e-6

# The search.

# The ridge that keeps the least-squares start finite, as a share of the total weight.
START_RIDGE = 1e-3
# How near to 0 and 1 a hurdle's chance may start, and how near to 0 an inflation's.
LEAST_START_CHANCE, LEAST_START_INFLATION = 1e-6, 1e-3
# Two maxima tie within this, and the simpler law wins. An integral is less exact than a sum.
TIE, MIXED_TIE = 1e-6, 1e-5
# A fit to a subsample only gives a start, so it stops at this gain per row.
PILOT_GAIN, MIXED_PILOT_GAIN = 1e-7, 1e-4
# Inflation is clear, and needs no restarts, if its likelihood ratio has a lower p-value.
CLEAR_INFLATION = 1e-3

# Smooths.

# What the choice of the strengths may leave ungained in the restricted log-likelihood.
SMOOTHING_GAIN = 1e-6
# Strengths whose restricted log-likelihoods differ by less than this are as good as each other.
TIED_FIT = 0.05
# The strengths are settled if each curve's degrees of freedom move by less than this share.
SETTLED_FREEDOM = 1e-3
# A curve that bends by fewer degrees of freedom than this is a straight line.
STRAIGHT_FREEDOM = 1e-3
# This many times a coefficient's information holds it at zero, and costs the others no digits.
MOST_PENALTY = 1e7
# The penalty of a curve's roughest column hardly falls below this: a prior deviation of ten.
LEAST_PENALTY = 0.01
# A curve's test goes without a further degree of freedom of which it has less than this.
LEAST_RANK = 0.05
# Wald's test of a smooth loses its power once its values have this root mean square.
STEEP_SMOOTH = 3.0
# A basis is too small if the scores of near rows agree at this p-value, and the curve misses the
# data by so much of its predictor.
CLEAR_MISFIT, LEAST_MISFIT = 1e-3, 0.05

# Directions that the data do not bound.

# A direction is flat if moving some row's predictor by 1 costs less curvature than this.
FLAT = 1e-5
# A smooth's penalty holds a direction if it gives this share of its curvature.
HELD = 0.01
# Only a direction with less curvature than this can be flat, so only those are examined.
WEAK = 1e-2
# Huge counts give information with errors of this share, which must not hide a flat direction.
INFORMATION_ERROR = 1e-8
# Added to a metric that only a penalty, or only a factor's levels, keep from being singular.
METRIC_RIDGE = 1e-8
# A parameter diverges if a flat direction moves it by this share of its largest move.
MOVED_BY_FLAT = 1e-3
# A flat level has a variance of 1 / FLAT or more; rounding leaves the others far below this.
FLAT_LEVEL_VARIANCE = 1e3
# A direction with less curvature than this is left out of a rough inverse.
NO_CURVATURE = 1e-9

# Profile likelihoods, where some direction is flat.

# This curvature is added in all directions, so that one without any gets a finite step.
PROFILE_RIDGE = 1e-8
# A maximum under constraints is found if it may gain less than the first, and they hold to this
# many standard errors. The second serves if rounding stops the search before that.
PROFILE_GAIN, ROUGH_PROFILE_GAIN = 1e-8, 1e-3
# A hypothesis that loses less than this cannot be told from one that loses nothing.
NO_LOSS = 1e-5
# A stand-in for the likelihood that rises this far above the true maximum has ceased to hold.
ABOVE_MAXIMUM = 0.01
# A limit is found if Newton's next step is this many standard errors, and leaves its square.
PROFILE_STEP = 1e-4
# Rows are merged if their standardised values agree to this many decimals.
MERGED_DECIMALS = 9

# The jackknife.

# Conjugate gradients stop at this share of the first residual, or at a share INNER_ROUNDING of
# the largest cluster's.
JACKKNIFE_RESIDUAL = 1e-6
# A direction is lost with a cluster if less than this share of its information remains.
LOST_INFORMATION = 1e-7
# With less than this share, or a negative one, one Newton step cannot be trusted.
LITTLE_INFORMATION = 0.05
# If no cluster moves a random vector by this many standard errors, none determines a direction.
LITTLE_INFLUENCE = 0.02
# A lost direction counts if its squared length, in standard errors, is above this.
LOST_LENGTH = 1e-6
# What a fit without one cluster may leave ungained.
JACKKNIFE_GAIN = 1e-9
# One step is within about 2% of a whole fit if it moves no row's predictor by more than this.
SHORT_MOVE = 0.05
# A fit without one cluster ends on a step of this share of the change, and errs by its square.
LAST_FURTHER_STEP = 0.05
# The share of its weight that the cluster keeps meanwhile.
TRACE_OF_WEIGHT = 1e-6
# A smaller leverage leaves over 40 degrees of freedom. It is no 1 / n, so equal clusters agree.
LEAST_LEVERAGE = 0.023
# A result has no error if single clusters determine more than this share of its variance.
MOSTLY_LOST = 0.2

# Random effects.

# How far a predictor may lie from the mode; the results' errors are about the square of this. The
# looser ones serve while more steps will follow, to compare two peaks, for a profile, and to start.
MODE, EARLY_MODE, PEAK_MODE, PROFILE_MODE, START_MODE = 1e-6, 1e-4, 1e-3, 0.01, 0.05
# Conjugate gradients leave this share of the slope in a step that others will follow.
ROUGH_RESIDUAL = 1e-4
# A search that only gives a start stops at the first gain, and foretells a step below the second.
LEAD_GAIN, FORETOLD_LEAD_GAIN = 0.05, 1.0
# The search for a mode gives up at this share of the full step.
SHORTEST_MODE_STEP = 1e-6
# A pivot of the effects' precision that is below this counts as not positive.
LEAST_PIVOT = 1e-8
# Central differences with this step leave errors near 1e-8 in the third and fourth derivatives.
DIFFERENCE_STEP = 2.0**-11
# Two rules of quadrature agree if their maxima lie within this many standard errors, their
# log-likelihoods within the second, and their standard deviations within the third times themselves
# or times the fourth. The longer rule, whose result is the one used, errs several times less.
NODES_SHIFT, NODES_GAP, NODES_CHANGE, SMALL_DEVIATION = 0.3, 0.2, 0.01, 0.1
# Nodes along a single effect are cheap, so its standard deviation must agree this closely.
ONE_EFFECT_CHANGE = 0.003
# One node serves if its standard deviations agree that closely too, its log-likelihood within the
# first of these, and its estimates within so many standard errors.
LAPLACE_GAP, LAPLACE_SHIFT = 0.1, 0.05
# Two curvatures that differ by less than this share count as one in a difference quotient.
CLOSE_CURVATURES = 1e-7
# The derivatives foretell the result of a step this short, if it gains less than TIE.
FORETOLD_STEP = 3e-5
# Quadrature on large data is dear and nearly quadratic, so longer steps are foretold there. That
# leaves errors of about the square of the step in the estimates, and of the step in their errors.
LARGE_FORETOLD_STEP, LARGE_FORETOLD_GAIN = 5e-3, 0.2
# Laplace's rule leads the way on large data if it moves no estimate of a subsample farther.
SMALL_LAPLACE_ERROR = 0.05
# An entry of Λ is set to zero if it is below this, and that loses less than MIXED_TIE.
VANISHED_ENTRY = 0.03
# A pilot's standard deviation below this may be a saddle in all the data, and is no start.
LEAST_PILOT_SPREAD = 0.02
# A start has at least this many degrees of freedom for each variance.
LEAST_FREEDOM = 1e-6
# A group moves to its other peak if that gains more than this.
PEAK_GAIN = 1e-3
# Λ can turn freely along a direction with less curvature than the first of these plus the second
# times the largest. A singular Λ does that without changing the model.
FREE_TURN, FREE_TURN_SHARE = 1e-6, 1e-9
# A term's covariance is singular if the singular values of its Λ differ by this factor.
SINGULAR_COVARIANCE = 1e-5
# A profile limit is found if the root of the likelihood ratio is within this share of its goal.
# The looser share serves if the slope at the maximum is known too.
PROFILE_LIMIT, PROFILE_LIMIT_WITH_SLOPE = 0.02, 0.15
# A panel of an integral is split until its coarse rule agrees to this share of the whole. The fine
# rule, which is the one used, is then good to about the square of that.
PANEL_ERROR = 1e-5
# So a quantile that is averaged over random effects resolves no thinner tail than this.
LEAST_AVERAGED_TAIL = 1e-9
# Two short rules settle an integral if their logarithms agree within this.
SHORT_RULE_ERROR = 1e-7
# What is unknown of two parts is taken as independent if it is less correlated than this.
LEAST_CORRELATION = 1e-3
# Rows are those that gave an effect its mode if they move it by fewer standard deviations.
SAME_MODE = 1e-3

# Few groups.

# The share of an effect's variance that the data tell is lost in rounding below the first of these.
# The variance is then raised until that share is the second, and no further than the third.
TOLD_SHARES = 1e-5, 1e-4, 1e-3
# The coefficients have used up the groups if they leave this share of a variance's information.
LEAST_RESTRICTED = 1e-6
# One linear step is not trusted to take a variance below this share of the model's.
LEAST_WIDENING = 0.25
# With this many degrees of freedom Student's t is as good as the normal law, and no more are shown.
MOST_FREEDOM = 10_000

# Permutation tests.

# A part whose rows have less information than this in all has run to a limit, and has no test.
LEAST_TESTED = 1e-4
# Scores, or their variance, count as nothing once all but this share of them has been taken out.
LEAST_LEFT = 1e-7
# A term stays in the other parts of a mixture if its likelihood ratio there has a lower p-value.
CLEAR_EFFECT = 1e-3
# Score statistics tie within this share.
SCORE_TIE = 1e-8

# Questions.

# The ranked probability score of counts. A table of them leaves out at most this share of it.
RANKED_TABLE_ERROR = 1e-8
# Large counts are summed up to this tail, in panels whose rough errors are this share of the score.
RANKED_TAIL, RANKED_PANEL_ERROR = 1e-7, 1e-6
# A difference quotient for a marginal effect moves the predictors by at most about this much.
EFFECT_STEP = 5e-3
# Data are those of the fit if their maximum agrees within the first plus the second times itself.
SAME_MAXIMUM, SAME_MAXIMUM_SHARE = 1e-3, 1e-9
# A larger model that fits worse by this, in the likelihood ratio, is no larger model.
WORSE_FIT = 1e-4
# A column lies within a design if that leaves less than this share of its spread. Single precision
# in one of two fits must pass.
WITHIN_DESIGN = 1e-4
# Simulated statistics tie within this multiple of rounding, as their fits end at a tolerance.
CHECK_TIE_SCALE = 1e5
# A step of a distribution function, or an expected count, that is below this counts as none.
NO_PROBABILITY = 1e-9
