"""Valle et al.'s variable selection on their simulation."""

from ..ordinal import OrdinalProbitGibbs, make_ordinal_poisson


def run() -> None:
    X, y, truth = make_ordinal_poisson(random_state=0)
    print(f"{len(y)} counts; {(truth != 0).sum()} of {len(truth)} covariates have an effect.\n")
    table = OrdinalProbitGibbs(random_state=0).fit(X, y).summary().loc["coef"]
    table["true_effect"] = truth != 0
    print(table.nlargest(10, "inclusion").round(3).to_string())
