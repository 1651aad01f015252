"""Count models that release 0.1.0 saved, before they ran on the shared engine."""

from typing import Any

import numpy as np

from .._input.design import Design
from .._regression.fitted.covariance import Covariance, FactorCovariance
from .._regression.fitted.estimates import Estimates
from .._regression.fitted.model import Model
from .._regression.laws.contract import Law, PointMass
from .._regression.laws.zeros import Hurdle, Truncated, ZeroInflated
from .._regression.training.specification import share_equal
from .negative_binomial import NegativeBinomial
from .poisson import Poisson


def from_first_release(state: dict[str, Any]) -> None:
    """Rebuild a fitted estimator's private attributes, in place."""
    designs = {"mean": state.pop("_count_design"), "zero": state.pop("_zero_design")}
    state["_given_roles"] = ("exposure",) if state.pop("_has_exposure") else ()
    zero, dispersed = state.pop("_zero"), state.pop("_negbin")
    if "coef_" not in state:
        return  # its last fit failed
    old = state["_estimates"]
    intercepts = {"mean": state["intercept_"]}
    if zero:
        intercepts["zero"] = state["zero_intercept_"]
    else:
        del designs["zero"]
    if dispersed:
        designs["dispersion"], intercepts["dispersion"] = Design(()), float(old.params[-1])
        state["dispersion_intercept_"] = intercepts["dispersion"]
        state["dispersion_coef_"], state["dispersion_coef_names_"] = np.empty(0), Design(()).names
    limits = {part: value for part, value in intercepts.items() if np.isinf(value)}
    params = np.where(np.isfinite(old.params), old.params, 0.0)
    law = _law(zero, [part for part in designs if part not in limits])
    state["_model"] = Model(law, share_equal(designs), params, limits)
    covariances: dict[str, Covariance] = {
        name: FactorCovariance(factor) for name, factor in old.factors.items()
    }
    state["_estimates"] = Estimates(
        params, covariances, old.known, old.diverging, old.loglik, old.n_params
    )


def _law(zero: str | None, parts: list[str]) -> Law:
    if "mean" not in parts:
        return PointMass()
    counts = NegativeBinomial() if "dispersion" in parts else Poisson()
    if zero == "hurdle":
        return Hurdle(Truncated(counts)) if "zero" in parts else Truncated(counts)
    return ZeroInflated(counts) if "zero" in parts else counts
