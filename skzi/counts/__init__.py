from .estimators import HurdleRegressor, NegativeBinomialRegressor, ZINegativeBinomialEM, ZIPoissonEM
from .simulate import make_zero_inflated_counts
