"""The selector as users meet it: containers, pipelines, bad input and plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import clone, config_context
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import Pipeline

from skzi import BlockPermutationSelector, SkziWarning, ZIPoissonEM
from skzi.plots import plot_null_distribution, plot_pvalues
from skzi.stats import block_permutation_test

N = 120
BLOCKS, SOURCES = np.arange(N) // 10, np.arange(N) % 10 + 100
RNG = np.random.default_rng(0)
Y = RNG.random(N) * (RNG.random(N) < 0.4)
X = pd.DataFrame(
    {
        "noise": RNG.normal(size=N).astype("float32"),
        "weak": Y + RNG.normal(scale=0.4, size=N),
        "kind": pd.Categorical(np.where(Y > 0.5, "high", "low")),
        "strong": Y + RNG.normal(scale=0.01, size=N),
    },
    index=np.arange(N) + 1000,
)


def selector(**options):
    return BlockPermutationSelector(**{"n_permutations": 499, "random_state": 0, **options})


def test_frame_keeps_its_dtypes_and_loses_the_block():
    frame = X.assign(farm=BLOCKS)[["farm", *X]]
    before = frame.copy()
    fitted = selector(block="farm", alpha=0.01).fit(frame, Y)
    pd.testing.assert_frame_equal(fitted.transform(frame), X[["weak", "kind", "strong"]])
    pd.testing.assert_frame_equal(fitted.transform(X), fitted.transform(frame))
    pd.testing.assert_frame_equal(frame, before)
    assert_array_equal(fitted.pvalues_, [np.nan, *fitted.summary()["pvalue"]])
    assert fitted.summary()["selected"].tolist() == [False, True, True, True]
    assert fitted.ranking_[0] == 5


def test_polars_and_arrays_agree_with_pandas():
    expected = selector().fit(X, Y, BLOCKS)
    frame = pl.from_pandas(X)
    fitted = selector().fit(frame, pl.Series(Y), pl.Series(BLOCKS))
    assert fitted.transform(frame).columns == list(expected.get_feature_names_out())
    assert_array_equal(fitted.pvalues_, expected.pvalues_)
    array = X.assign(farm=BLOCKS).to_numpy()
    fitted = selector(block=-1).fit(array, Y)
    assert_array_equal(fitted.pvalues_[:4], expected.pvalues_)
    assert_array_equal(fitted.transform(array), array[:, fitted.support_])


@pytest.mark.parametrize(
    "label",
    [lambda b: f"farm {b:02}", lambda b: (b // 4, b % 4), lambda b: pd.Timestamp(2020, b + 1, 1)],
)
def test_block_labels_of_any_type(label):
    fitted = selector().fit(X, Y, [label(b) for b in BLOCKS.tolist()])
    assert_array_equal(fitted.pvalues_, selector().fit(X, Y, BLOCKS).pvalues_)


def test_feature_limits():
    top = selector(max_features=1).fit(X[["noise", "weak", "strong"]], Y, BLOCKS)
    assert list(top.get_feature_names_out()) == ["strong"]
    assert selector(alpha=0.01, min_features=4).fit(X, Y, BLOCKS).support_.all()
    with pytest.warns(SkziWarning, match="only 4 factor"):
        selector(min_features=5).fit(X, Y, BLOCKS)
    with pytest.warns(SkziWarning, match="No factor was selected"):
        assert selector(max_features=0).fit(X, Y, BLOCKS).transform(X).shape == (N, 0)


def pipeline(**options):
    return Pipeline([("select", selector(**options)), ("model", LinearRegression())])


def scheme_score(fitted, X, y):
    return ["free", "within", "sources"].index(fitted["select"].scheme_)


@pytest.mark.parametrize("scheme", ["within", "sources"])
@pytest.mark.parametrize("way", ["column", "routing", "step", "column and routing"])
def test_blocks_reach_the_selector(way, scheme):
    frame, model = X.drop(columns="kind"), pipeline()
    params = {"groups": BLOCKS} | ({"sources": SOURCES} if scheme == "sources" else {})
    if way.startswith("column"):
        frame = frame.assign(**params)
        model = pipeline(block="groups", source="sources" if scheme == "sources" else None)
        params = {"groups": BLOCKS // 2} if "routing" in way else {}
    elif way == "step":
        params = {f"select__{name}": values for name, values in params.items()}
    options = {"cv": GroupKFold(3) if "routing" in way else 3, "scoring": scheme_score}
    with config_context(enable_metadata_routing="routing" in way):
        scores = cross_val_score(model, frame, Y, params=params, **options)
        search = GridSearchCV(model, {"select__alpha": [0.01, 0.1]}, **options)
        search.fit(frame, Y, **params)
    assert_allclose([*scores, *search.cv_results_["mean_test_score"]], 1 + (scheme == "sources"))
    assert search.best_estimator_["select"].scheme_ == scheme


def test_plain_groups_are_never_dropped_in_silence():
    frame, options = X.drop(columns="kind"), {"groups": BLOCKS, "cv": GroupKFold(3)}
    with pytest.warns(SkziWarning, match="reaches only the splitter"):
        cross_val_score(pipeline(), frame, Y, **options)
    with pytest.raises(ValueError, match="needs blocks"):
        cross_val_score(pipeline(scheme="within"), frame, Y, error_score="raise", **options)


def test_unseen_level_passes_through():
    new = X.assign(kind="other")
    assert (selector().fit(X, Y, BLOCKS).transform(new)["kind"] == "other").all()


def test_reordered_integer_columns_are_refused():
    frame = X.set_axis(range(4), axis=1)
    with pytest.raises(ValueError, match="order"):
        selector().fit(frame, Y, BLOCKS).transform(frame[[1, 0, 2, 3]])


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"y": np.r_[np.nan, Y[1:]]}, "y contains NaN"),
        ({}, {"y": np.r_[np.inf, Y[1:]]}, "y contains infinity"),
        ({}, {"y": np.zeros(N)}, "y is constant"),
        ({}, {"y": Y[1:]}, "y has 119 rows"),
        ({}, {"groups": BLOCKS[1:]}, "groups has 119 rows"),
        ({}, {"groups": [None, *BLOCKS[1:]]}, "groups has missing labels"),
        ({}, {"sources": [None, *SOURCES[1:]]}, "sources has missing labels"),
        ({}, {"sources": np.r_[101, SOURCES[1:]]}, r"receiver 0, source 101\) is repeated"),
        ({}, {"sources": SOURCES, "groups": None}, "needs blocks"),
        ({}, {"X": X.assign(weak=np.inf)}, "'weak' contains infinity"),
        ({"block": "farm"}, {}, "unknown column 'farm'"),
        ({"block": "kind"}, {}, "not both"),
        ({"block": "kind"}, {"X": X[["kind"]], "groups": None}, "no factor to test"),
        ({"scheme": "sources"}, {}, "needs each row's source"),
        ({"scheme": "rows"}, {}, "scheme must be"),
        ({"scheme": "blocks"}, {"groups": None}, "needs blocks"),
        ({"directed": "no"}, {}, "directed must be"),
        ({"directed": False}, {}, "directed=False needs scheme='sources'"),
        ({"partial": "yes"}, {}, "partial must be"),
        ({"given": ["height"]}, {}, "given names the unknown column 'height'"),
        ({"keep": "height"}, {}, "keep names the unknown column 'height'"),
        ({"given": "kind", "block": "kind"}, {"groups": None}, "given names the block column"),
        ({"given": [0, 1], "keep": [2, 3]}, {}, "no factor to test"),
        ({"n_permutations": "many"}, {}, "n_permutations must be.*'auto'"),
        ({"max_permutations": 0}, {}, "max_permutations must be"),
        ({"n_permutations": "auto", "correction": "maxt"}, {}, "needs every factor in every draw"),
        ({}, {"y": pd.Categorical(X["kind"])}, "categorical with an order"),
        ({}, {"y": np.ones(N)}, "complete_pairs"),
        ({"alternative": "both"}, {}, "alternative must be"),
        ({"correction": "fdr"}, {}, "correction must be"),
        ({"discrete_statistic": "median"}, {}, "discrete_statistic must be"),
        ({"n_permutations": 0}, {}, "n_permutations must be"),
        ({"alpha": 5}, {}, "alpha must be"),
        ({"pairwise": "no"}, {}, "pairwise must be"),
        ({"min_features": 2, "max_features": 1}, {}, "below min_features"),
        ({"keep_null": True, "n_permutations": 10**9}, {}, "keep_null"),
    ],
)
def test_errors(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        selector(**options).fit(**{"X": X, "y": Y, "groups": BLOCKS, **arguments})


@pytest.mark.parametrize("sources", [None, SOURCES])
@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (1.0, "is constant"),
        ("same", "is constant"),
        (BLOCKS, "constant inside every block"),
        (np.nan, "all values are missing"),
        (None, "all values are missing"),
        (np.where(Y == 0, np.arange(N), np.nan), "y is constant"),
    ],
)
def test_untestable_factor(values, reason, sources):
    with pytest.warns(SkziWarning, match=f"'bad'.*{reason}"):
        frame = X.assign(bad=values).reset_index(drop=True)
        fitted = selector(correction="holm").fit(frame, Y, BLOCKS, sources)
    assert fitted.pvalues_[-1] == 1 and not fitted.support_[-1]
    without = selector(correction="holm").fit(X, Y, BLOCKS, sources)
    assert_array_equal(fitted.pvalues_adjusted_, [*without.pvalues_adjusted_, 1])


def test_no_block_can_be_shuffled():
    with pytest.warns(SkziWarning, match="No block can be shuffled"):
        fitted = selector(pairwise=True, correction="maxt").fit(X, Y, np.arange(N))
    assert (fitted.pvalues_adjusted_ == 1).all() and fitted.pairwise_.empty


@pytest.mark.parametrize(
    ("options", "needed"),
    [({}, 19), ({"correction": "holm"}, 59), ({"alternative": "equal-tailed"}, 39)],
)
def test_too_few_permutations(options, needed):
    numeric = X.drop(columns="kind")
    assert selector(n_permutations=needed, **options).fit(numeric, Y, BLOCKS).support_.any()
    with pytest.warns(SkziWarning, match="n_permutations is too small"):
        selector(n_permutations=needed - 1, **options).fit(numeric, Y, BLOCKS)


def test_too_few_arrangements():
    with pytest.warns(SkziWarning, match="only 4 arrangement"):
        block_permutation_test([1, 2, 3, 4], [0, 1, 0, 1], list("aabb"))


def test_source_effects_are_checked_within_blocks():
    options = {"scheme": "within", "random_state": 0}
    even = (SOURCES - 100 == BLOCKS % 10) * 1.0
    assert block_permutation_test(X, even, BLOCKS, SOURCES, **options).source_effect_pvalue > 0.5
    with pytest.warns(SkziWarning, match="source effects"):
        block_permutation_test(X, Y + (SOURCES == 100), BLOCKS, SOURCES, **options)


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        (SOURCES - 100, "pair a host with itself"),
        (pd.Categorical((SOURCES - 100).astype(str)), "one type as a receiver"),
    ],
)
def test_doubtful_sources(sources, message):
    with pytest.warns(SkziWarning, match=message):
        selector().fit(X, Y, BLOCKS, sources)


def test_plots_show_the_results():
    fitted = selector(correction="holm", keep_null=True).fit(X, Y, BLOCKS)
    for shown in (fitted, fitted.result_):
        ax = plot_pvalues(shown)
        assert ax.get_yticklabels()[-1].get_text() == "noise"
        points = np.concatenate([c.get_offsets()[:, 0] for c in ax.collections[1:-1]])
        assert_allclose(points, np.sort(fitted.pvalues_adjusted_))
        ax = plot_null_distribution(shown, "weak")
        assert sum(bar.get_height() for bar in ax.patches) == 499
        assert ax.lines[0].get_xdata()[0] == fitted.scores_[1]
    plt.close("all")


def test_plot_errors():
    with pytest.raises(NotFittedError):
        plot_pvalues(selector())
    with pytest.raises(NotFittedError):
        plot_pvalues(pipeline())
    with pytest.raises(TypeError, match="must be a BlockPermutationSelector.*got DataFrame"):
        plot_pvalues(X)
    with pytest.raises(ValueError, match="keep_null=True"):
        plot_null_distribution(selector().fit(X, Y, BLOCKS), "weak")
    with pytest.raises(ValueError, match="Unknown factor 'other'"):
        plot_null_distribution(selector(keep_null=True).fit(X, Y, BLOCKS), "other")


@pytest.mark.parametrize("container", [pd.DataFrame.copy, pl.from_pandas])
def test_kept_and_given_columns_pass_untested(container):
    frame = container(X.assign(farm=BLOCKS, day=pd.date_range("2020", periods=N)))
    options = {"block": "farm", "keep": ["farm", "day"], "given": "noise", "max_features": 1}
    fitted = selector(**options).fit(frame, Y)
    assert list(fitted.transform(frame).columns) == ["noise", "kind", "farm", "day"]
    assert list(fitted.summary().index) == ["weak", "kind", "strong"]
    assert np.isnan(fitted.pvalues_[[0, 4, 5]]).all()


def test_an_exposure_reaches_a_count_model():
    rng = np.random.default_rng(0)
    frame = X[["noise", "weak"]].assign(days=rng.integers(1, 4, N))
    counts = rng.poisson(frame["days"] * np.exp(1 + frame["weak"])) * (rng.random(N) < 0.8)
    model = ZIPoissonEM(exposure="days", zero_features=[])
    steps = [("select", selector(scheme="free", keep="days", alpha=0.01)), ("model", model)]
    fitted = Pipeline(steps).fit(frame, counts)
    assert_allclose(
        fitted.predict(frame),
        clone(model).fit(frame[["weak", "days"]], counts).predict(frame[["weak", "days"]]),
    )


def test_an_ordered_response_is_tested_on_its_ranks():
    codes, names = np.digitize(Y, [1e-12, 0.5]), ["none", "some", "most"]
    expected = selector(discrete_statistic="rank").fit(X, codes, BLOCKS).summary()
    grades = pd.Categorical.from_codes(codes, names, ordered=True)
    for y in (grades, pd.Series(grades, X.index), pl.Series(list(grades), dtype=pl.Enum(names))):
        pd.testing.assert_frame_equal(selector().fit(X, y, BLOCKS).summary(), expected)


def test_selecting_nothing_from_polars_keeps_the_rows():
    with pytest.warns(SkziWarning, match="No factor was selected"):
        kept = selector(max_features=0).fit_transform(pl.from_pandas(X), Y, groups=BLOCKS)
    assert kept.shape == (N, 0)


@pytest.mark.parametrize("given", [None, "noise"])
def test_the_effect_has_each_factors_direction_and_size(given):
    frame = X.assign(many=pd.cut(X["weak"], 3), rising=Y > 0.5)
    fitted = selector(given=given).fit(frame, Y, BLOCKS)
    table = fitted.summary()
    assert list(table.index[~fitted.result_.signed]) == ["many"]
    assert_allclose(table["effect"] ** 2, table["statistic"])
    # The second level of "kind" is "low".
    assert np.sign(table.loc[["weak", "kind", "many", "rising"], "effect"]).tolist() == [
        1,
        -1,
        1,
        1,
    ]


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("weights", [False, True])
@pytest.mark.parametrize("by_group", [False, True])
def test_a_pipeline_with_a_block_column_scores(routing, weights, by_group):
    frame, last = X.drop(columns="kind").assign(farm=BLOCKS), LinearRegression()
    params = (
        {"sample_weight" if routing else "model__sample_weight": 1 + SOURCES % 2} if weights else {}
    )
    groups = {"groups": BLOCKS // 2} if by_group else {}
    cv = GroupKFold(3) if by_group else 3
    with config_context(enable_metadata_routing=routing):
        if routing:
            last.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        model = Pipeline([("select", selector(block="farm")), ("model", last)])
        arguments = {"params": params | groups} if routing else {"params": params, **groups}
        scores = cross_val_score(model, frame, Y, cv=cv, **arguments)
        search = GridSearchCV(model, {"select__alpha": [0.01]}, cv=cv)
        search.fit(frame, Y, **params, **groups)
    assert min(*scores, search.best_score_) > 0.9
