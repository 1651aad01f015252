"""Every law of the package, with predictors at which to check it. Add a new law here."""

import numpy as np

from skzi._regression.hurdle import Hurdle
from skzi.counts.inflated import ZeroInflated
from skzi.counts.negative_binomial import NegativeBinomial
from skzi.counts.poisson import Poisson
from skzi.counts.truncated import Truncated
from skzi.ordinal.cumulative import Logit, Probit

LEVELS, CUTPOINTS = np.array([0.0, 1, 2, 5, 9]), np.array([-0.8, 0.1, 0.9, 2.0])

# By name: the law, and any known quantities that it needs.
LAWS = {
    "poisson": (Poisson(), {}),
    "negative binomial": (NegativeBinomial(), {}),
    "truncated poisson": (Truncated(Poisson()), {}),
    "inflated poisson": (ZeroInflated(Poisson()), {}),
    "inflated negative binomial": (ZeroInflated(NegativeBinomial()), {}),
    "poisson hurdle": (Hurdle(Truncated(Poisson())), {}),
    "negative binomial hurdle": (Hurdle(Truncated(NegativeBinomial())), {}),
    "probit": (Probit(LEVELS, CUTPOINTS), {}),
    "logit": (Logit(LEVELS, CUTPOINTS), {}),
}
