"""Error rates of the zero-inflation test and coverage of the intervals, by simulation."""

import numpy as np
from scipy import special

from skzi import ZIPoissonEM
from skzi.datasets import make_zero_inflated_counts
from skzi.stats import fit_zip, zero_inflation_test


def main():
    rejected, covered = [], []
    for seed in range(2000):
        X, y = make_zero_inflated_counts(500, rate=2, zero_inflation=0, random_state=seed)
        plain = np.random.default_rng(seed).poisson(2, 500)
        rejected.append([zero_inflation_test(*data).pvalue <= 0.05 for data in ([plain], [y, X])])
    print("rejected at 5%, without and with count covariates:", np.mean(rejected, axis=0))
    truth = np.array([np.log(3), 0.5, -0.3, special.logit(0.3), 0, 0.8])
    for seed in range(1000):
        X, y = make_zero_inflated_counts(
            500, coef=truth[1:3], zero_coef=truth[4:], random_state=seed
        )
        model = ZIPoissonEM().fit(X, y)
        result = fit_zip(make_zero_inflated_counts(500, coef=[0], random_state=seed)[1])
        intervals = np.vstack(
            [
                model.summary()[["ci_low", "ci_high"]],
                model.predict_mean_interval([[0, 0]]),
                result.rate_interval,
                result.zero_inflation_interval,
            ]
        )
        targets = np.r_[truth, 3 * 0.7, 3, 0.3]
        covered.append((intervals[:, 0] <= targets) & (targets <= intervals[:, 1]))
    shares = np.mean(covered, axis=0)
    print(f"95% intervals: coefficients {shares[:6]}, mean {shares[6]}, fit_zip {shares[7:]}")


if __name__ == "__main__":
    main()
