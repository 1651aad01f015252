"""Every law of the package, with predictors at which to check it. Add a new law here."""

import numpy as np

from skzi._regression.hurdle import Hurdle
from skzi.continuous.beta import Beta
from skzi.continuous.gamma import Gamma
from skzi.continuous.lognormal import Lognormal
from skzi.counts.beta_binomial import BetaBinomial
from skzi.counts.binomial import Binomial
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
    "binomial": (Binomial(), {"trials": 7.0}),
    "beta-binomial": (BetaBinomial(), {"trials": 7.0}),
    "beta-binomial of many trials": (BetaBinomial(), {"trials": 120.0}),
    "inflated binomial": (ZeroInflated(Binomial()), {"trials": 4.0}),
    "inflated beta-binomial": (ZeroInflated(BetaBinomial()), {"trials": 7.0}),
    "beta": (Beta(), {}),
    "beta near its ceiling": (Beta(ceiling=2.0), {}),
    "beta with zeros and ones": (Hurdle(Hurdle(Beta(), "one", 1.0)), {}),
    "gamma hurdle": (Hurdle(Gamma()), {}),
    "lognormal hurdle": (Hurdle(Lognormal()), {}),
    "lognormal near its ceiling": (Lognormal(ceiling=1.0), {}),
    "probit": (Probit(LEVELS, CUTPOINTS), {}),
    "logit": (Logit(LEVELS, CUTPOINTS), {}),
}
