import copy

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cases import NAMES, REGRESSORS, fit, make, make_data, result, suited
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skzi import SkziWarning, metrics, plots, stats
from skzi.exceptions import AbsentColumnWarning
from skzi.model_selection import ZeroStratifiedKFold

X = make_data()[0]
CODES = {"east": 10, "north": 20, "west": 70}


def read_only(frame):
    array = frame.to_numpy()
    array.flags.writeable = False
    return array


FORMS = {
    "read-only array": read_only,
    "list": lambda X: X.to_numpy().tolist(),
    "nullable": lambda X: X.convert_dtypes(),
    "arrow": lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda X: X.assign(
        site=pd.arrays.ArrowExtensionArray(pa.array(X.site.map(CODES)).dictionary_encode())
    ),
    "object": lambda X: X.astype(object),
    "float32": lambda X: X.astype({"dose": "float32", "noise": "float32"}),
    "unused level": lambda X: X.assign(site=pd.Categorical(X.site, ["a", "east", "north", "west"])),
    "duplicate index": lambda X: X.set_axis(np.arange(len(X)) % 7),
    "integer names": lambda X: X.set_axis([2, 0, 1], axis=1),
    "mixed names": lambda X: X.set_axis(["dose", 2020, (1, "b")], axis=1),
    "two header rows": lambda X: pd.concat({"top": X}, axis=1),
    "NumPy names": lambda X: X.set_axis(pd.Index([np.str_("d"), "n", "s"], dtype=object), axis=1),
    "odd index": lambda X: X.set_axis(pd.MultiIndex.from_product([["b", "a"], range(75)])),
    "string": lambda X: X.astype({"site": "string[python]"}),
    "odd names": lambda X: X.set_axis(["dosé $a$", "<b>", "地点"], axis=1),
    "pyarrow": lambda X: pa.table(X.to_dict("list")),
    "polars": lambda X: pl.DataFrame(X.to_dict("list")),
    "polars category": lambda X: pl.DataFrame(X.to_dict("list")).cast({"site": pl.Categorical}),
}


@pytest.mark.parametrize("name", NAMES)
def test_every_form_gives_the_same_result_and_is_left_unchanged(name, y):
    expected = result(fit(make(name), X, y), X)
    for form, convert in FORMS.items():
        data = convert(X)
        before = copy.deepcopy(data)
        assert_allclose(result(fit(make(name), data, y), data), expected, rtol=1e-9, err_msg=form)
        assert data.equals(before) if hasattr(data, "equals") else np.array_equal(data, before)


@pytest.mark.parametrize("name", NAMES)
def test_a_boolean_column_is_the_same_in_a_list_of_rows(name, y):
    frame = X.assign(site=X.site == "west")
    rows = [list(row) for row in frame.itertuples(index=False)]
    assert_allclose(
        result(fit(make(name), rows, y), rows), result(fit(make(name), frame, y), frame)
    )


@pytest.mark.parametrize("name", [*REGRESSORS, "BlockPermutationSelector"])
def test_every_form_of_y_gives_the_same_result(name, y):
    nullable = ("Int64", "int64[pyarrow]") if y.dtype == int else ("Float64", "double[pyarrow]")
    expected = result(fit(make(name), X, y), X)
    for form in (
        y.tolist(),
        read_only(y),
        pl.Series(y.tolist()),
        *(y.astype(dtype) for dtype in (*nullable, object, "float32", "category")),
    ):
        assert_allclose(result(fit(make(name), X, form), X), expected, rtol=1e-9)


@pytest.mark.parametrize("name", [*REGRESSORS, "BlockPermutationSelector"])
def test_misaligned_response_is_refused(name, y):
    with pytest.raises(ValueError, match="index of X in another order"):
        fit(make(name), X, y[::-1])
    # As a fold of cross_val_score sees it.
    with pytest.warns(SkziWarning, match="much of the index of X in another order"):
        fit(make(name), X[:120], y.sample(frac=1, random_state=0)[:120])


@pytest.mark.parametrize("name", [*REGRESSORS, "BlockPermutationSelector"])
def test_a_response_left_in_the_frame_is_named(name, y):
    with pytest.warns(SkziWarning, match="'count' of X is y itself"):
        fit(make(name), X.join(y), y)


@pytest.mark.parametrize(
    "name",
    [n for n in NAMES if {"columns", "count_features", "features"} & {*make(n).get_params()}],
)
def test_columns_that_are_not_chosen_are_not_read(name, y):
    options = {
        "columns": ["dose", "site"],
        "count_features": ["dose", "site"],
        "features": ["dose", "site"],
        "zero_features": ["dose"],
    }
    model = make(name)
    model.set_params(**{key: options[key] for key in options.keys() & model.get_params()})
    expected = result(fit(model, X, y), X)
    cluttered = X.assign(noise=np.nan, day=pd.Timestamp("2020-01-02"), count=y)
    assert_allclose(result(fit(model, cluttered, y), cluttered), expected)


@pytest.mark.parametrize("name", REGRESSORS)
def test_misaligned_rows_are_refused_when_scoring(name, y):
    model = fit(make(name), X, y)
    calls = [lambda y: model.score(X, y), lambda y: list(ZeroStratifiedKFold().split(X, y))]
    if hasattr(model, "predict_cdf"):
        # This step drops the index.
        piped = fit(make_pipeline(FunctionTransformer(np.asarray), make(name)), X, y)
        calls += [
            lambda weights: model.score(X, y, sample_weight=weights),
            lambda weights: metrics.log_likelihood_scorer(piped, X, y, sample_weight=weights),
            lambda y: model.log_likelihood(X, y),
            lambda y: metrics.log_likelihood_scorer(piped, X, y),
            lambda y: metrics.ranked_probability_scorer(piped, X, y),
            lambda y: metrics.quantile_residuals(piped, X, y),
            lambda y: plots.plot_rootogram(piped, X, y),
            lambda y: stats.vuong_test(piped, piped, X, y),
        ]
    for call in calls:
        with pytest.raises(ValueError, match="index of X in another order"):
            call(y[::-1])


@pytest.mark.parametrize("name", NAMES)
def test_a_failed_refit_leaves_no_stale_result(name, y):
    model = fit(make(name), X, y)
    other = X.assign(dose=0.0, site=X.site.str.upper())
    with pytest.raises(ValueError):
        fit(model, other, y[1:])
    with pytest.raises(NotFittedError):
        getattr(model, "predict" if name in REGRESSORS else "transform")(other)


@pytest.mark.parametrize("name", NAMES)
def test_a_subclass_keeps_fitted_attributes_of_its_own(name, y):
    base = make(name)

    class Counting(type(base)):
        def fit(self, *args, **kwargs):
            self.started_ = getattr(self, "started_", 0) + 1
            super().fit(*args, **kwargs)
            self.ended_ = getattr(self, "ended_", 0) + 1
            return self

    Counting.__name__ = name
    model = fit(fit(Counting(**base.get_params(deep=False)), X, y), X, y)
    with pytest.raises(ValueError):
        fit(model, X[:0], y[:0])
    assert (model.started_, model.ended_) == (3, 2)
    with pytest.raises(NotFittedError):
        getattr(model, "predict" if name in REGRESSORS else "transform")(X)


@pytest.mark.parametrize("name", [*REGRESSORS, "LocalAssociation"])
def test_an_unseen_level_is_quoted(name, y):
    model = fit(make(name), X, y)
    with pytest.warns(SkziWarning, match="unseen.*'West '"):
        result(model, X.replace({"west": "West "}))


@pytest.mark.parametrize("name", [*REGRESSORS, "LocalAssociation"])
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_beyond_floating_point_are_refused(name, unit, y):
    with pytest.raises(ValueError, match="'dose' runs from .* Rescale"):
        fit(make(name), X.assign(dose=X.dose * unit), y)


@pytest.mark.parametrize("name", NAMES)
def test_a_column_of_vanishing_probabilities(name, y):
    frame = X.assign(noise=np.r_[1.0, 1e-250 * np.arange(len(X) - 1)])
    assert np.isfinite(result(fit(make(name), frame, y), frame)).all()


@pytest.mark.parametrize("name", REGRESSORS)
@pytest.mark.parametrize(
    "n_levels, message", [(12_000, "'id' has 12000 levels"), (6_000, "the limit is 5000")]
)
def test_too_many_levels_are_refused(name, n_levels, message):
    rows = np.arange(12_000)
    with pytest.raises(ValueError, match=message):
        fit(
            make(name, categorical_features=["id"]),
            pd.DataFrame({"id": rows % n_levels}),
            suited(name, rows % 3),
        )


@pytest.mark.parametrize("name", NAMES)
def test_a_categorical_column_that_is_gone_changes_nothing(name, y):
    with pytest.warns(AbsentColumnWarning, match="'breed'"):
        model = fit(make(name, categorical_features=["breed", "site"]), X, y)
    assert_allclose(result(model, X), result(fit(make(name), X, y), X))
