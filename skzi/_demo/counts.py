"""Zero-inflated counts: what the plain mean gets wrong, and a regression that gets it right."""

from ..counts import ZIPoissonEM, fit_zip, make_zero_inflated_counts, zero_inflation_test


def run() -> None:
    print("Zero-inflated counts (true rate 3, 30% structural zeros)")
    _, y = make_zero_inflated_counts(1000, coef=[0.0], random_state=0)
    result = fit_zip(y)
    low, high = result.rate_interval
    print(f"  plain mean {result.mean:.2f}; EM rate {result.rate:.2f} ({low:.2f} to {high:.2f})")
    test = zero_inflation_test(y)
    print(
        f"  inflation {result.zero_inflation:.2f}, likelihood ratio {test.statistic:.0f}, "
        f"p = {test.pvalue:.1g}"
    )
    print("  With covariates (true slopes: count 0.5 and -0.3, zero 0 and 1):")
    X, y = make_zero_inflated_counts(2000, coef=[0.5, -0.3], zero_coef=[0, 1], random_state=0)
    table = ZIPoissonEM().fit(X, y).summary()[["coef", "stderr", "ci_low", "ci_high"]]
    print("\n".join(f"  {line}" for line in table.round(2).to_string().splitlines()))
