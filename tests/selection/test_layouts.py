"""Directions, gaps, whole blocks and level pairs; and tables that are easily misread."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skzi.datasets import make_proportions
from skzi.exceptions import (
    InvalidTestWarning,
    LowPowerWarning,
    MisreadInputWarning,
    RedundantColumnWarning,
)
from skzi.selection.reading import hosts
from skzi.stats import block_permutation_test

R, S = np.divmod(np.arange(900), 30)


def run(*arguments, **options):
    return block_permutation_test(
        *arguments, **{"n_permutations": 199, "random_state": 0} | options
    )


def shares(rng, log_odds):
    return (rng.logistic(size=len(log_odds)) < log_odds - 1.5) * rng.beta(1, 3, len(log_odds))


@pytest.mark.parametrize("absent", [0, 40])
def test_undirected_results_do_not_depend_on_how_pairs_are_listed(absent):
    rng = np.random.default_rng(0)
    r, s = R[R < S][absent:], S[R < S][absent:]
    a = np.sort(rng.normal(size=30))
    X = np.column_stack([abs(a[r] - a[s]), np.maximum(a[r], a[s]), (a[r] > 0) == (a[s] > 0)])
    y = shares(rng, np.zeros(len(r)))
    expected = run(X, y, r, s)
    assert not expected.directed.any()
    flip, order = rng.random(len(r)) < 0.5, rng.permutation(len(r))
    flipped = run(X[order], y[order], np.where(flip, s, r)[order], np.where(flip, r, s)[order])
    twice = run(np.vstack([X, X]), np.r_[y, y], np.r_[r, s], np.r_[s, r], directed=False)
    for found in (flipped, twice):
        pd.testing.assert_frame_equal(found.summary(), expected.summary())


def test_undirected_pairs_must_agree_with_their_reverse():
    r, s = R[R != S], S[R != S]
    with pytest.raises(ValueError, match=r"\(0, 1\) and its reverse.*column 'x0' differs"):
        run(r - s, 1.0 * (abs(r - s) == 1), r, s, directed=False)


def test_factors_that_tell_source_from_receiver_keep_their_direction():
    rng = np.random.default_rng(1)
    r, s, a = R[S < R], S[S < R], rng.normal(size=30)
    X = pd.DataFrame({"gap": abs(a[r] - a[s]), "size": a[s], "rise": a[r] - a[s]})
    X["change"] = pd.Categorical(2 * (a[r] > 0) + (a[s] > 0))
    y = shares(rng, np.zeros(len(r)))
    assert run(X, y, r, s).directed.tolist() == [False, True, True, True]
    assert run(X, y, r, s, directed=True).directed.all()
    assert not run(X, y, r, s, directed=False).directed.any()


def test_symmetric_factors_of_hosts_sorted_by_group_have_no_direction():
    rng, (r, s) = np.random.default_rng(12), np.triu_indices(16, 1)
    yards = np.sort(rng.integers(4, size=(16, 60)), axis=0)
    X = np.hstack([yards[r] == yards[s], abs(yards[r] - yards[s])])
    assert not run(X, shares(rng, np.ones(len(r))), r, s).directed.any()


def test_shuffling_a_triangle_within_blocks_warns():
    rng = np.random.default_rng(2)
    r, s = R[S < R], S[S < R]
    with pytest.warns(InvalidTestWarning, match="listed once"):
        run(rng.random(435), 1.0 * (r - s == 1), r, s, scheme="within")


@pytest.mark.parametrize("shift", [0, 30], ids=["shared", "separate"])
@pytest.mark.parametrize("present", [abs(R - S) <= 3, S < R], ids=["band", "time"])
def test_structured_gaps_keep_size_and_power(present, shift):
    rng = np.random.default_rng(3)
    r, s = R[present & (R != S)], S[present & (R != S)]
    noise, real = [], []
    for _ in range(25):
        a = rng.normal(size=(30, 16))
        y = shares(rng, 2.5 * a[s, 0])
        X = np.hstack([a[s], abs(a[r] - a[s])[:, 1:], (a[r] - a[s])[:, 1:]])
        rejected = run(X, y, r, s + shift, random_state=rng).pvalue <= 0.05
        real.append(rejected[0])
        noise.append(rejected[1:])
    assert 0.03 <= np.mean(noise) <= 0.07
    assert np.mean(real) >= 0.9


def test_gaps_keep_the_agreement_of_a_pairs_two_directions():
    rng = np.random.default_rng(4)
    values = rng.normal(size=(30, 30, 41))
    values = (values + values.transpose(1, 0, 2))[R, S]
    on = (R != S) & (rng.random(900) < 0.6)
    result = run(values[on, 1:], values[on, 0], R[on], S[on], keep_null=True)
    # Three rows in five have their reverse, which doubles their part of the variance.
    expected = 1.6 / on.sum()
    assert np.mean(list(result.null_distribution.values())) == pytest.approx(expected, rel=0.12)


def test_receivers_with_sources_of_their_own_are_shuffled_within_blocks():
    x, y, blocks = np.arange(12) % 5, np.arange(12) % 3 == 0, np.arange(12) // 4
    expected = block_permutation_test(x, y, blocks).pvalue
    own = block_permutation_test(x, y, blocks, np.arange(12) + 9, n_permutations=20_000)
    assert own.pvalue == pytest.approx(expected)


def test_powerless_layouts_warn():
    rng = np.random.default_rng(5)
    r, s = R[(R < S) & (R // 5 == S // 5)][:40], S[(R < S) & (R // 5 == S // 5)][:40]
    y = shares(rng, np.ones(40))
    with pytest.warns(LowPowerWarning, match="no power"):
        run(r // 5, y, r, s, directed=False)
    with pytest.warns(LowPowerWarning, match="no power"):
        run(rng.random(40), y, np.arange(40) // 2, 50 + np.arange(40) % 2)


def warnings_of(*data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(*data, **options)
    return " ".join(str(warning.message) for warning in caught)


def test_many_relabellings_that_change_nothing_point_to_a_shuffle_that_is_valid():
    # Twenty regions of one receiver and three sources, with a non-zero in only one of them.
    rows = np.arange(60)
    data = np.random.default_rng(5).random(60), rows == 0, rows // 3, rows + 100
    assert re.search("almost no power for 'x0'.*use scheme='within'", warnings_of(*data))
    assert "scheme='sources'" not in warnings_of(*data, scheme="within")


def test_a_favoured_source_that_a_factor_singles_out_gets_no_advice_in_a_circle():
    r, s = np.divmod(np.arange(120), 6)
    X = pd.DataFrame({"half": s < 3, "noise": np.random.default_rng(0).random(120)})
    data = s == 0, r, s + 20
    for scheme, other in ("within", "sources"), ("sources", "within"):
        said = warnings_of(X[["half"]], *data, scheme=scheme)
        assert "cannot show which" in said and f"scheme={other!r}" not in said
    assert "For the other factors, use scheme='sources'" in warnings_of(X, *data, scheme="within")
    assert "Use scheme='sources'" in warnings_of(X[["noise"]], *data, scheme="within")
    assert not warnings_of(X[["noise"]], *data, scheme="sources")


def test_sources_are_not_advised_where_they_cannot_be_relabelled(monkeypatch):
    r, s = np.divmod(np.arange(120), 6)
    data = np.random.default_rng(0).random(120), s == 0
    assert "repeated pair" in warnings_of(*data, r // 2, s + 20, scheme="within")
    # Three sources have six relabellings.
    assert "cannot show which" in warnings_of(
        *data, np.arange(120) // 3, s % 3 + 50, scheme="within"
    )
    monkeypatch.setattr(hosts, "MAX_CELLS", 100)
    assert "too large" in warnings_of(*data, r, s + 20, scheme="within")


def test_a_scheme_is_advised_only_if_it_can_serve():
    r, s = np.divmod(np.arange(60), 10)
    x, y = np.isin(np.arange(60), [0, 2, 3, 4, 5]), np.isin(np.arange(60), [0, 11])
    assert "but it does no better" in warnings_of(1.0 * x, y, r, s + 6)
    # Separate sets of hosts have no direction to give up.
    assert "scheme='blocks'" in warnings_of(1.0 * r, y, r, s + 6, directed=False)
    assert not warnings_of(1.0 * r, y, r, s + 6, directed=False, scheme="blocks")
    r, s = np.triu_indices(9, 1)
    rng = np.random.default_rng(0)
    data = rng.random(9)[r], rng.random(36), r, s
    assert "scheme='blocks'" in warnings_of(*data)
    assert "scheme='sources'" not in warnings_of(*data, scheme="blocks")


def test_a_response_of_whole_blocks_is_not_sent_back_to_a_shuffle_inside_them():
    x, y = np.random.default_rng(0).random(900), R % 4
    assert "scheme='blocks'" in warnings_of(x, y, R)
    said = warnings_of(x, y, R, scheme="blocks")
    assert "cannot show" in said and "within" not in said


@pytest.mark.parametrize("scheme", ["free", "within", "sources"])
def test_a_third_level_does_not_make_two_others_differ(scheme):
    rng = np.random.default_rng(6)
    r, s = np.divmod(np.arange(400), 20)
    sources, found = s + 20 if scheme == "sources" else None, []
    for _ in range(100):
        level = rng.choice(list("abcd"), 400, p=[0.1, 0.1, 0.1, 0.7])
        y = shares(rng, np.where(level == "d", -3, 2))
        options = {"scheme": scheme, "pairwise": True, "n_permutations": 99, "random_state": rng}
        found.append(run(level, y, r, sources, **options).pairwise["pvalue"] <= 0.05)
    ab, ac, ad, bc, bd, cd = np.mean(found, axis=0)
    assert 0.01 <= (ab + ac + bc) / 3 <= 0.09
    assert min(ad, bd, cd) > 0.9


def test_whole_blocks_hold_their_level_for_a_factor_that_marks_the_small_ones():
    rng = np.random.default_rng(7)
    sizes = np.repeat([4, 100], [8, 24])
    blocks = np.repeat(np.arange(32), sizes)
    found = []
    for _ in range(200):
        height = rng.normal(size=32)
        X = np.column_stack([sizes == 4, height])[blocks]
        ys = [rng.normal(size=len(X)) + effect * X[:, 1] for effect in (0, 0.3)]
        null, real = (run(X, y, blocks, scheme="blocks", random_state=rng).pvalue for y in ys)
        found.append([null[0] <= 0.05, real[1] <= 0.05])
    size, power = np.mean(found, axis=0)
    assert size <= 0.09 and power > 0.95  # plain block means reject 30%


def test_each_scheme_points_to_the_other():
    rng = np.random.default_rng(8)
    X = pd.DataFrame({"by_block": rng.random(30)[R], "by_row": rng.random(900)})
    y = shares(rng, np.zeros(900))
    with pytest.warns(RedundantColumnWarning, match="'by_block'.*scheme='blocks'"):
        run(X, y, R)
    with pytest.warns(LowPowerWarning, match="'by_row'.*scheme='within'"):
        assert_array_equal(run(X, y, R, scheme="blocks").n_draws, [199, 0])


def pairs():
    rng = np.random.default_rng(9)
    r, s = R[R != S], S[R != S]
    return pd.DataFrame({"to": r, "x": rng.random(870)}), shares(rng, np.zeros(870)), r, s


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("market", lambda s: [f"m{v}" for v in s]),
        ("partner", lambda s: s),
        ("source_id", np.negative),
    ],
)
def test_a_source_label_among_the_factors_is_noticed(name, label):
    X, y, _, s = pairs()
    X[name] = label(s)
    with pytest.warns(MisreadInputWarning, match=f"source='{name}'"):
        run(X, y, block="to")
    run(X, y, block="to", categorical_features=[name])


def test_a_copy_of_the_sources_is_noticed():
    X, y, _, s = pairs()
    with pytest.warns(MisreadInputWarning, match="holds the sources' labels"):
        run(X.assign(partner=s), y, sources=s, block="to")


def test_treatments_and_days_are_not_taken_for_sources():
    rng = np.random.default_rng(10)
    y = shares(rng, np.zeros(900))
    run(pd.DataFrame({"day": S, "days_from_start": S}), y, R)
    run(pd.DataFrame({"treatment": list("abcde") * 180}), y, np.arange(900) // 5)


@pytest.mark.parametrize("scheme", ["auto", "within"])
def test_an_edge_list_without_zeros_is_noticed(scheme):
    X, y, r, s = pairs()
    on = y > 0
    with pytest.warns(MisreadInputWarning, match="complete_pairs"):
        run(X["x"][on], y[on], r[on], s[on], scheme=scheme)


def test_shares_without_their_zeros_are_noticed_from_the_blocks_alone():
    X, y = make_proportions(nonzero_share=0.1, random_state=0)
    with pytest.warns(MisreadInputWarning, match="complete_pairs"):
        run(X.loc[y > 0, ["receiver", "X1"]], y[y > 0], block="receiver")


@pytest.mark.parametrize("present", [R < S, abs(R - S) < 4, R // 6 == S // 6, (R + S) % 3 > 0])
def test_a_dense_response_on_a_planned_layout_is_no_edge_list(present):
    rng = np.random.default_rng(11)
    on = present & (R != S)
    run(rng.random(on.sum()), 1 + rng.random(on.sum()), R[on], S[on])


@pytest.mark.parametrize(
    ("name", "response"), [("covid", "proba"), ("equine", "weight"), ("ziprop_example", "y")]
)
def test_the_published_tables_are_misread_only_when_they_are_cut(load_data, name, response):
    data = load_data(name)
    X, y = data.drop(columns=response), data[response]
    run(X, y, block="ID.recep", source="ID.source")
    run(X.drop(columns="ID.source"), y, block="ID.recep")
    with pytest.warns(MisreadInputWarning, match="source='ID.source'"):
        run(X, y, block="ID.recep")
    with pytest.warns(Warning) as caught:
        run(X[y > 0], y[y > 0], block="ID.recep", source="ID.source")
    assert "complete_pairs" in " ".join(str(warning.message) for warning in caught)
