"""A two-part model, with the tests and means that go into a paper."""

import pandas as pd

from ..continuous import ZIBetaRegressor, make_zero_inflated_beta


def run() -> None:
    values, cover = make_zero_inflated_beta(
        800, coef=[0.5, 0.0], zero_coef=[0.0, 1.0], random_state=0
    )
    X = pd.DataFrame(values, columns=["light", "grazing"])
    print("Plant cover. Light raises it where the plant grows, and grazing makes the plant absent.")
    model = ZIBetaRegressor(formula="light * grazing").fit(X, cover)
    print(model.term_tests().round(3).to_string())
    print("\nMean cover, zeros included, at three levels of grazing:")
    print(model.marginal_means(X, {"grazing": [-1, 0, 1]}).round(3).to_string())
