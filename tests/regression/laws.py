"""Every law of the package, with what else it reads. Add a new law here."""

import numpy as np

from skzi._regression.laws.zeros import Hurdle, Truncated, ZeroInflated
from skzi.continuous.beta import Beta
from skzi.continuous.gamma import Gamma
from skzi.continuous.lognormal import Lognormal
from skzi.continuous.tweedie import POWER, Tweedie
from skzi.counts.beta_binomial import BetaBinomial
from skzi.counts.binomial import Binomial
from skzi.counts.linear_negative_binomial import LinearNegativeBinomial
from skzi.counts.negative_binomial import NegativeBinomial
from skzi.counts.poisson import Poisson
from skzi.ordinal.cumulative import Logit, Probit

LEVELS, CUTPOINTS = np.array([0.0, 1, 2, 5, 9]), np.array([-0.8, 0.1, 0.9, 2.0])

# By name: the law, and any known quantities and named constants that it needs.
LAWS = {
    "poisson": (Poisson(), {}),
    "negative binomial": (NegativeBinomial(), {}),
    "truncated poisson": (Truncated(Poisson()), {}),
    "inflated poisson": (ZeroInflated(Poisson()), {}),
    "inflated negative binomial": (ZeroInflated(NegativeBinomial()), {}),
    "poisson hurdle": (Hurdle(Truncated(Poisson())), {}),
    "negative binomial hurdle": (Hurdle(Truncated(NegativeBinomial())), {}),
    "linear negative binomial": (LinearNegativeBinomial(), {}),
    "inflated linear negative binomial": (ZeroInflated(LinearNegativeBinomial()), {}),
    "linear negative binomial hurdle": (Hurdle(Truncated(LinearNegativeBinomial())), {}),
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
    "tweedie": (Tweedie(), {POWER: 0.4}),
    "tweedie of a fixed power": (Tweedie(1.2), {}),
    "probit": (Probit(LEVELS, CUTPOINTS), {}),
    "logit": (Logit(LEVELS, CUTPOINTS), {}),
}


def extras(law, given, n_rows):
    """What a law reads beside its parts: a known quantity by row, and a constant as one number."""
    names = law.constants.names
    return {
        name: value if name in names else np.full(n_rows, value) for name, value in given.items()
    }


def constants_of(law, given):
    return getattr(law, "cutpoints", np.array([given[name] for name in law.constants.names]))


def known_of(law, given, n_rows):
    return {name: value for name, value in extras(law, given, n_rows).items() if np.ndim(value)}
