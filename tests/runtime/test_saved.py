"""Saved state: plain values that come back equal, and formats that move on."""

import copy
import datetime
import decimal
import inspect
import io
import pickle
import subprocess
import sys
from dataclasses import dataclass, field
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import polars as pl
import polars.testing
import pyarrow as pa
import pytest
import sklearn
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from stored_cases import LEVELS

import skzi
from skzi._runtime import limits, pickled_names
from skzi._runtime.display import PlainFrame
from skzi._runtime.saved import FORMAT, FORMAT_KEY, TAG, SavedState, saved
from skzi.preprocessing import PairFeatures

X = pd.DataFrame({"dose": np.arange(30.0) % 7 + 0.5, "site": ["a", "b", "c"] * 10})
y = np.arange(30) % 4


class Holder(SavedState, BaseEstimator):
    def __init__(self, value=None):
        self.value = value


class Strict(pickle.Unpickler):
    def find_class(self, module, name):
        allowed = {"builtins", "datetime", "decimal", "numpy", "zoneinfo", "pytz"}
        assert name == "Holder" or module.partition(".")[0] in allowed, f"{module}.{name}"
        return super().find_class(module, name)


def round_trip(value):
    return Strict(io.BytesIO(pickle.dumps(Holder(value)))).load().value


def restored(cls, state):
    item = cls.__new__(cls)
    item.__setstate__(state)
    return item


def arrow(values, kind):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, kind)))


SERIES = LEVELS | {
    "floats": pd.Series([0.5, 1.0, 2.0], dtype="float32"),
    "UInt64": pd.Series([0, 1, 2**64 - 1], dtype="UInt64"),
    "python text": pd.Series(["a", "b", "c"], dtype=pd.StringDtype("python")),
    "periods": pd.Series(pd.period_range("2020", periods=3, freq="Q-MAR")),
    "seconds": pd.Series(np.arange(3).astype("datetime64[s]")).dt.tz_localize("UTC"),
    "dated intervals": pd.Series(pd.interval_range(pd.Timestamp(0, tz="Asia/Tokyo"), periods=3)),
    "objects": pd.Series([pd.Timestamp(1), (pd.NA, 1), pd.Interval(0, 1)], dtype=object),
    "arrow dictionary": arrow(["b", "a", "b"], pa.dictionary(pa.int8(), pa.string())),
    "arrow times": arrow([1, 2, 3], pa.timestamp("ns", "Europe/Paris")),
    "arrow decimals": arrow([decimal.Decimal("1.5")] * 3, pa.decimal128(4, 1)),
}


@pytest.mark.parametrize("rows", [[0, 1, 2], [2, 9, 0], []], ids=["whole", "gaps", "empty"])
@pytest.mark.parametrize("kind", SERIES)
def test_every_type_of_column_comes_back_equal(kind, rows):
    series = SERIES[kind].reindex(rows).rename(("a", 1))
    pd.testing.assert_series_equal(round_trip(series), series, check_exact=True)
    assert round_trip(series.dtype) == series.dtype
    index = pd.Index(series, dtype=series.dtype)
    pd.testing.assert_index_equal(round_trip(index), index, exact=True)
    levels = tuple(series)
    assert list(map(repr, round_trip(levels))) == list(map(repr, levels))


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(SERIES),
        pd.DataFrame(SERIES).set_index(["cut", "zoned", "string"]),
        pd.DataFrame(np.eye(3), pd.date_range("2020", periods=3, freq="W"), ["a", "a", "b"]),
        pd.DataFrame(np.eye(2), [1, 1], pd.MultiIndex.from_tuples([("a", 1), ("a", None)])),
        pd.DataFrame(index=pd.RangeIndex(9, 0, -2, name="host")),
        PlainFrame({"price": ["$1-$2"]}),
    ],
)
def test_frames_come_back_equal(frame):
    frame.attrs = {"since": pd.Timestamp(0)}
    loaded = round_trip(frame)
    pd.testing.assert_frame_equal(loaded, frame, check_index_type=True, check_exact=True)
    assert (type(loaded), loaded.attrs) == (type(frame), frame.attrs)


def test_other_libraries_objects_come_back_equal():
    frame = pl.DataFrame(
        {"id": [2**60, None], "day": [datetime.date(2020, 1, 1)] * 2, "size": ["s", "l"]},
        schema_overrides={"size": pl.Enum(["s", "m", "l"])},
    )
    polars.testing.assert_frame_equal(round_trip(frame), frame)
    polars.testing.assert_series_equal(round_trip(frame["size"]), frame["size"])
    table = pa.table({"id": [1, None]})
    for item in table, table["id"], pa.array(["a"]):
        assert round_trip(item).equals(item)
    for array in pd.array([0.5], dtype=float), pd.array(np.arange(2).astype("datetime64[s]")):
        pd.testing.assert_extension_array_equal(round_trip(array), array)
    for matrix in sparse.csc_array(np.tri(3, 4)), sparse.csr_matrix(np.tri(3)):
        assert type(round_trip(matrix)) is type(matrix) and (round_trip(matrix) != matrix).nnz == 0


def test_files_load_without_pyarrow_and_polars(tmp_path):
    hosts = pd.DataFrame({"arrow": SERIES["arrow integers"], "text": SERIES["string"]})
    models = [
        PairFeatures(hosts, pl.DataFrame({"id": [1]})),
        skzi.LocalAssociation(method=None).fit(X),
    ]
    joblib.dump(models, tmp_path / "models")
    code = """if True:
        import sys, joblib
        class Absent:
            def find_spec(self, name, *args):
                if name in ("pyarrow", "polars"):
                    raise ModuleNotFoundError(name, name=name)
        sys.meta_path.insert(0, Absent())
        pairs, association = joblib.load(sys.argv[1], mmap_mode="r")
        assert pairs.hosts.to_numpy().tolist() == [[1, "east"], [2, "north"], [3, "west"]]
        assert pairs.source_hosts["id"].tolist() == [1]
        assert association.summary()["count"].sum() == 30
    """
    subprocess.run([sys.executable, "-c", code, tmp_path / "models"], check=True)


def test_containers_come_back_equal():
    day = pd.Timestamp("2020-10-25 02:30", tz="UTC").tz_convert("Europe/Paris")
    value = [{day: {pd.NaT}, (1, 2): frozenset([day])}, {TAG: "design"}, (pd.NA, [np.float32(1)])]
    assert repr(round_trip(value)) == repr(value)
    grid = np.empty((1, 2), dtype=object)
    grid[0] = [day, [1, 2]]
    assert round_trip(grid).tolist() == grid.tolist()


def test_what_is_shared_stays_shared():
    loop = []
    loop.append(loop)
    first, second, loaded_loop = round_trip([X, X, loop])
    assert first is second and loaded_loop[0] is loaded_loop


@saved("test box")
@dataclass(frozen=True)
class Box:
    width: int
    label: object = "none"
    items: list = field(default_factory=list)

    @staticmethod
    def _migrate(fields, saved_format):
        fields["width"] = fields.pop("size")


def test_tagged_classes_are_saved_by_field():
    assert round_trip(Box(1, pd.Timestamp(0))) == Box(1, pd.Timestamp(0))


def test_later_fields_take_their_defaults():
    loaded = restored(Holder, {"value": {TAG: "test box", "width": 1}, FORMAT_KEY: FORMAT})
    assert loaded.value == Box(1)
    assert restored(Box, {"size": 3}) == Box(3)


def test_a_tag_serves_one_dataclass():
    with pytest.raises(ValueError, match="taken"):
        saved("test box")(Holder)
    with pytest.raises(TypeError, match="Holder is not one"):
        saved("test holder")(Holder)


def test_an_unknown_tag_is_refused():
    with pytest.raises(ValueError, match="unknown tag 'novel'.*upgrade"):
        restored(Holder, {"value": [{TAG: "novel", "a": 1}], FORMAT_KEY: FORMAT})


def test_a_light_import_knows_every_tag():
    code = """if True:
        import importlib, pkgutil, sys, skzi
        from skzi._runtime.saved import _CLASS_OF_TAG
        assert not {"numba", "matplotlib"} & set(sys.modules)
        known = set(_CLASS_OF_TAG)
        for module in pkgutil.walk_packages(skzi.__path__, "skzi."):
            importlib.import_module(module.name)
        assert set(_CLASS_OF_TAG) == known, set(_CLASS_OF_TAG) - known
    """
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_newer_format_is_refused():
    state = skzi.OrdinalProbit().__getstate__() | {FORMAT_KEY: FORMAT + 1}
    with pytest.raises(ValueError, match="OrdinalProbit was saved by a newer skzi.*Upgrade"):
        restored(skzi.OrdinalProbit, state)


class Migrating(skzi.OrdinalProbit):
    def __init__(self, alpha=0.0):
        super().__init__(alpha=alpha)

    def _migrate(self, state, saved_format):
        state.setdefault("migrated", []).append((saved_format, self.max_iter))


class OwnState(Migrating):
    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "handle"}


class OwnLoading(Migrating):
    def __setstate__(self, state):
        vars(self).update(state)


class OwnLoadingFirst(Migrating):
    def __setstate__(self, state):
        super().__setstate__(state)


@pytest.mark.parametrize("cls", [Migrating, OwnLoading, OwnLoadingFirst])
@pytest.mark.parametrize("number", [{}, {FORMAT_KEY: 1}])
def test_old_state_gets_the_defaults_and_then_the_hook(cls, number):
    loaded = restored(cls, {"alpha": 2.0} | number)
    assert loaded.alpha == 2.0 and FORMAT_KEY not in vars(loaded)
    assert loaded.migrated == [(len(number), skzi.OrdinalProbit().max_iter)]


@pytest.mark.parametrize("cls", [Migrating, OwnState, OwnLoading])
def test_users_subclasses_are_saved_and_copied(cls):
    model = cls(alpha=0.5).fit(X, y)
    for twin in pickle.loads(pickle.dumps(model)), copy.deepcopy(model), copy.copy(model):
        assert type(twin) is cls and not hasattr(twin, "migrated")
        np.testing.assert_array_equal(twin.predict(X), model.predict(X))


def test_a_deep_copy_shares_no_data():
    model = PairFeatures(X.copy())
    twin = copy.deepcopy(model)
    twin.hosts.loc[0, "dose"] = 99
    pd.testing.assert_frame_equal(model.hosts, X)


def test_scikit_learns_settings_survive():
    with sklearn.config_context(enable_metadata_routing=True):
        model = skzi.LocalAssociation(method=None).set_fit_request(sample_weight="cases")
        loaded = pickle.loads(pickle.dumps(model.set_output(transform="polars")))
        for twin in loaded, clone(loaded):
            assert twin.get_metadata_routing().fit.requests == {"sample_weight": "cases"}
            assert isinstance(twin.fit_transform(X), pl.DataFrame)


MODULES = [skzi, *(m for name in skzi.__all__ if inspect.ismodule(m := getattr(skzi, name)))]
PUBLIC = [(module, name) for module in MODULES for name in module.__all__]


def test_public_classes_are_saved_under_their_public_names():
    for module, name in PUBLIC:
        cls = getattr(module, name)
        if inspect.isclass(cls) and not issubclass(cls, Warning):
            item = object.__new__(cls)
            vars(item).update(dict.fromkeys(getattr(cls, "__dataclass_fields__", [])))
            for protocol in 0, pickle.HIGHEST_PROTOCOL:
                content = pickle.dumps(item, protocol)
                assert f"{module.__name__}:{name}".encode() in content
                assert cls.__module__.encode() not in content
                assert type(pickle.loads(content)) is type(copy.copy(item)) is cls


def test_the_source_of_public_objects_is_found():
    for module, name in PUBLIC:
        item = getattr(module, name)
        if inspect.isclass(item) or inspect.isfunction(item):
            assert f" {item.__name__}" in inspect.getsource(item)


def test_old_names_outlive_their_modules(monkeypatch):
    old_names = {"gone.deep": "OrdinalProbit Estimates", "_runtime.limits": "Old"}
    monkeypatch.setattr(pickled_names, "_OLD_NAMES", old_names)
    monkeypatch.setitem(pickled_names._OLD_TAGS, "Old", "test box")
    pickled_names.register_names()
    try:
        assert pickle.loads(b"cskzi.gone.deep\nOrdinalProbit\n.") is skzi.OrdinalProbit
        assert pickle.loads(b"cskzi.gone.deep\nEstimates\n.") is SimpleNamespace
        assert pickle.loads(b"cskzi._runtime.limits\nOld\n.") is Box
        assert not hasattr(limits, "OrdinalProbit")
    finally:
        del sys.modules["skzi.gone"], sys.modules["skzi.gone.deep"], limits.__getattr__


def test_a_summary_is_saved_as_an_ordinary_frame():
    table = PlainFrame({"price": ["$1-$2"]})
    assert b"skzi" not in pickle.dumps(table)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), pd.DataFrame(table))
