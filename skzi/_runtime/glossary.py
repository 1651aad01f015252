"""The descriptions that several estimators share. Each signature supplies its own default."""

# Of constructors, and then of fitted attributes.
OPTIONS = """
formula : str
    The terms of the main part as in R, such as ``"y ~ spp * mined + log(depth) + (1 | site)"``,
    in place of `features`. With a left side, `fit` takes y from that column of X. An offset is
    a term, as in ``offset(log(hours))``. A formula is code: never take one from an untrusted
    source.
features : names, positions or mask
    Columns of the main part, which `coef_` describes. None is all of them; ``[]`` is none.
count_features : names, positions or mask
    Another name for `features`. If both are given, they must choose the same columns.
zero_features : names, positions or mask
    Columns of the zero part: the logit of the probability of a structural zero or, in a hurdle
    or two-part model, of any zero. None is all of them; ``[]`` is an intercept alone.
zero_formula : str
    The terms of the zero part, in place of `zero_features`. Without either, it has the fixed
    terms of any `formula`.
dispersion_formula : str
    The terms of the dispersion part, in place of `dispersion_features`.
variance : {"quadratic", "linear"}
    How the negative binomial variance grows with the mean mu: as ``mu + mu**2 / theta_`` (NB2,
    glmmTMB's ``nbinom2``), or as ``mu * (1 + dispersion_)`` (NB1, its ``nbinom1``).
dispersion_features : names, positions or mask
    Columns of the dispersion part, which `dispersion_coef_` describes. By default the
    dispersion is constant.
distribution : {"binomial", "betabinomial"}
    With "betabinomial", the chance of success varies between like rows by a beta law.
random : column or list of columns
    Grouping columns with a random intercept in the main part; short for ``(1 | column)``.
n_quadrature : int or "auto"
    How random effects are integrated out. "auto" is adaptive quadrature, on as many nodes as
    the data need. It is exact for one grouping with up to three effects; for other models it
    corrects Laplace's approximation, and warns if that is not enough. A number fixes the nodes
    for each effect. 1 is Laplace's approximation, and matches glmmTMB and lme4.
exposure : str or int
    The column of X that multiplies the rate, such as the time spent or the area swept; its
    logarithm is an offset of the main part. It is never a feature.
trials : str or int
    The column of X with the numbers of trials, by name or position. It is never a feature.
    A number of trials that holds for all rows goes to `fit` instead.
cluster : str or int
    The column of X with labels for cluster-robust errors. It is never a feature.
weight_type : {"frequency", "sampling"}
    Whether `sample_weight` counts repeats of a row, or is a survey weight: the inverse of
    the chance that the row was sampled, on any scale. `aic_` and `bic_` are then NaN.
categorical_features : "from_dtype", names, positions or mask
    Columns to treat as categorical, besides those of text, category or boolean type.
alpha : float
    Ridge penalty: ``alpha / 2`` times the squared slopes of the standardised columns is
    added to the mean negative log-likelihood.
solver : {"auto", "em"}
    "auto" starts with an EM step, or on large data with a fit to a subsample, and finishes
    with Newton steps; "em" is EM throughout.
max_iter : int
    Most iterations.
tol : float
    Stop when less log-likelihood than this, per row, remains to be gained.
verbose : bool
    Show the progress of the fit.
zero_coef_, zero_intercept_, zero_coef_names_
    The logit of phi. The intercept is ``-inf`` when phi is at its boundary, 0.
theta_ : float
    For a negative binomial law with ``variance="quadratic"``; ``inf`` is Poisson. If the
    dispersion part has terms, this is theta where all of them are 0.
dispersion_ : float
    In its place with ``variance="linear"``; 0 is Poisson.
dispersion_coef_, dispersion_intercept_, dispersion_coef_names_
    The log of `theta_` or of `dispersion_`.
precision_ : float
    Two trials of a row have correlation ``1 / (1 + precision_)``; ``inf`` is binomial. With
    terms for the dispersion, this is the precision where all of them are 0.
levels_ : ndarray of shape (n_levels,)
    The values or labels of y seen in training, in order. All others have probability zero.
level_values_ : ndarray of shape (n_levels,)
    The numbers that `predict` averages: the values, or the labels' declared positions.
loglik_, aic_, bic_, n_params_ : float
    The log-likelihood without penalty, its criteria, and the number of parameters in use,
    which a penalty makes smaller.
feature_importances_ : ndarray of shape (n_features_in_,)
    By column of X, through all parts and free of its units: the root of twice the
    log-likelihood that a row would lose without the column, in a quadratic approximation.
n_quadrature_ : int
    With random effects, the nodes for each effect that were used; 1 is Laplace's approximation.
converged_ : bool
    Whether the solver reached a maximum.
n_iter_, loglik_path_
    The solver's iterations, and its objective at the start and after each of them.
"""

# Of methods.
ARGUMENTS = """
X : array-like or frame of shape (n_samples, n_features)
    The rows, with the columns that the model uses.
y : array-like of shape (n_samples,)
    Observed outcomes. None takes the column of X that the formula names before its ``~``.
sample_weight : array-like of shape (n_samples,)
    Weights of the rows.
exposure : float or array-like of shape (n_samples,)
    What multiplies each row's rate, unless the constructor names its column of X.
trials : int or array-like of shape (n_samples,)
    Each row's number of trials, unless the constructor names their column of X.
groups : array-like of shape (n_samples,)
    The labels of the blocks, unless `block` names their column of X.
conditional : {True, "mode", False}
    What a row of a known group gets, in a model with random effects. True averages over what
    is known of that group's effect, and "mode" takes the effect's mode, as R does. False
    predicts for a new group, as is always done for a group that training did not have.
cov_type : {"auto", "model", "sandwich", "cluster", "jackknife"}
    Which errors to use. "model" trusts the model's variance, and matches glmmTMB. "sandwich"
    is robust to a wrong variance. "cluster" and "jackknife" also allow for dependence within
    the clusters given to `fit`; the first is R's ``vcovCL``, and needs 30 clusters or more,
    while the second, with Student's t, holds with few. "auto" is "jackknife" if there are
    clusters, else "sandwich" under sampling weights, else the model's; with random effects it
    also allows for few groups, with Student's t.
coverage : float
    Confidence level of the intervals.
"""
