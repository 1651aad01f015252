"""An `OrdinalProbit` that release 0.1.0 saved, before it ran on the shared engine."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .._regression.fitted.estimates import Estimates
from .._regression.fitted.model import Model
from .._runtime.saved import saved
from .cumulative import Probit


@saved("errors_alone")
@dataclass(frozen=True)
class ErrorsAlone:
    """Stands for a covariance of which only the standard errors were saved."""

    stderr: np.ndarray

    def parameter_errors(self) -> np.ndarray:
        return self.stderr

    def between(self, gradients: np.ndarray) -> NoReturn:
        raise ValueError(
            "This model was saved by skzi 0.1.0, which kept its standard errors but not their "
            "covariance. Fit it again to use this method."
        )

    errors = between


def from_first_release(state: dict[str, Any]) -> None:
    """Rebuild a fitted estimator's private attributes, in place."""
    params = np.r_[state["coef_"], state["cutpoints_"]]
    stderr = np.r_[state["coef_stderr_"], state["cutpoint_stderr_"]]
    state["n_params_"] = float(round(state["aic_"] / 2 + state["loglik_"]))
    state["_model"] = Model(
        Probit(state["level_values_"]), {"mean": state.pop("_design")}, params, {}
    )
    state["_estimates"] = Estimates(
        params,
        {"model": ErrorsAlone(stderr)},
        known=~np.isnan(stderr),
        diverging=np.zeros(len(params), dtype=bool),
        loglik=state["loglik_"],
        n_params=state["n_params_"],
    )
    state["_given_roles"] = ()
