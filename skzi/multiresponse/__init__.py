"""One model for each of many responses, and tests across them.

`reading` checks the table of responses, `training` joins it to the design, `fits` fits batches of
responses, and `tests` tests them. `estimator` adds scikit-learn's conventions.
"""

from .estimator import MultiResponseRegressor

__all__ = ["MultiResponseRegressor"]
