"""Objects of pandas and other libraries, taken apart for saving and built again.

`take_apart` gives a tag and fields, and ``BUILDERS[tag](**fields)`` gives an equal object. A field
may itself need taking apart. Tags and field names are part of the saved format.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype
from scipy import sparse

from .display import PlainFrame

Parts = tuple[str, dict[str, Any]]

_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def take_apart(value: Any) -> Parts | None:
    """The tag and fields of an object, or None if it is of no kind known here."""
    if type(value) in (pd.DataFrame, PlainFrame):
        return "pandas.frame", {
            "arrays": [_values(column) for _, column in value.items()],
            "index": value.index,
            "columns": value.columns,
            "attrs": value.attrs,
            "plain": isinstance(value, PlainFrame),
        }
    if type(value) is pd.Series:
        fields = {"index": value.index, "name": value.name, "attrs": value.attrs}
        return "pandas.series", {"values": _values(value), **fields}
    if isinstance(value, pd.Index):
        return _index_parts(value)
    if isinstance(value, ExtensionArray):
        return _array_parts(value)
    if isinstance(value, ExtensionDtype):
        return "pandas.dtype", {"empty": pd.array([], dtype=value)}
    if sparse.issparse(value):
        entries = value.tocoo()
        fields = {"data": entries.data, "row": entries.row, "column": entries.col}
        return "scipy.sparse", {"kind": type(value).__name__, "shape": value.shape, **fields}
    return _scalar_parts(value)


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _scalar_parts(value: Any) -> Parts | None:
    if value is pd.NA:
        return "pandas.NA", {}
    if value is pd.NaT:
        return "pandas.NaT", {}
    if isinstance(value, pd.Timestamp):
        return "pandas.timestamp", {"utc": value.to_datetime64(), "zone": value.tz}
    if isinstance(value, pd.Timedelta):
        return "pandas.timedelta", {"value": value.to_timedelta64()}
    if isinstance(value, pd.Period):
        return "pandas.period", {"ordinal": value.ordinal, "freq": value.freqstr}
    if isinstance(value, pd.Interval):
        return "pandas.interval", {"left": value.left, "right": value.right, "closed": value.closed}
    return None


def _index_parts(index: pd.Index) -> Parts:
    if isinstance(index, pd.RangeIndex):
        fields = {"start": index.start, "stop": index.stop, "step": index.step}
        return "pandas.range_index", {**fields, "name": index.name}
    if isinstance(index, pd.MultiIndex):
        return "pandas.multi_index", {
            "levels": list(index.levels),
            "codes": [np.asarray(codes) for codes in index.codes],
            "names": list(index.names),
        }
    regular = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    freq = index.freqstr if regular else None
    return "pandas.index", {"values": _values(index), "name": index.name, "freq": freq}


def _array_parts(array: Any) -> Parts | None:
    dtype = array.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        fields = {"categories": array.categories, "ordered": array.ordered}
        return "pandas.categorical", {"codes": array.codes, **fields}
    if isinstance(dtype, pd.StringDtype):
        return "pandas.strings", {
            "values": array.to_numpy(dtype=object, na_value=None),
            "storage": dtype.storage,
            "gaps_are_nan": dtype.na_value is not pd.NA,
        }
    if isinstance(array, _MASKED):
        values = array.to_numpy(dtype=dtype.numpy_dtype, na_value=dtype.type(0))
        return "pandas.masked", {"values": values, "mask": array.isna()}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "pandas.timestamps", {"utc": array.tz_convert(None).to_numpy(), "zone": dtype.tz}
    if isinstance(dtype, pd.PeriodDtype):
        return "pandas.periods", {"ordinals": array.astype("int64"), "dtype": dtype.name}
    if isinstance(dtype, pd.IntervalDtype):
        fields = {"left": array.left, "right": array.right, "closed": array.closed}
        return "pandas.intervals", fields
    if isinstance(dtype, pd.SparseDtype):
        return "pandas.sparse", {"values": array.to_dense(), "fill": array.fill_value}
    if isinstance(dtype, pd.ArrowDtype):
        return "pandas.arrow", _arrow_fields(array.__arrow_array__())
    if type(array).__module__.startswith("pandas"):
        return "pandas.array", {"values": array.to_numpy()}
    return None


def _arrow_fields(column: Any) -> dict[str, Any]:
    """Arrow's stable stream format keeps the exact type; the values serve where pyarrow is not."""
    import pyarrow as pa

    table, sink = pa.table({"values": column}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return {"stream": sink.getvalue().to_pybytes(), "values": column.to_pylist()}


def _arrow(stream: bytes, values: list[Any]) -> Any:
    try:
        import pyarrow as pa
    except ImportError:
        return pd.array(values)
    return pd.arrays.ArrowExtensionArray(pa.ipc.open_stream(stream).read_all().column(0))


def _frame(arrays: list[Any], index: Any, columns: Any, attrs: Any, plain: bool) -> pd.DataFrame:
    # Stated types keep pandas from inferring others, and positions allow repeated labels.
    by_position = {i: pd.Series(array, dtype=array.dtype) for i, array in enumerate(arrays)}
    frame = (PlainFrame if plain else pd.DataFrame)(by_position, index=pd.RangeIndex(len(index)))
    frame.index, frame.columns, frame.attrs = index, columns, attrs
    return frame


def _series(values: Any, index: Any, name: Any, attrs: Any) -> pd.Series:
    series = pd.Series(values, index=index, dtype=values.dtype, name=name)
    series.attrs = attrs
    return series


def _index(values: Any, name: Any, freq: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    try:
        return index if freq is None else type(index)(index, freq=freq)
    except ValueError:
        # A custom calendar has no name, and pandas renames others. The dates are all there.
        return index


def _strings(values: np.ndarray, storage: str, gaps_are_nan: bool) -> Any:
    options = {"na_value": np.nan} if gaps_are_nan else {}
    try:
        return pd.array(values, dtype=pd.StringDtype(storage, **options))
    except ImportError:
        return _strings(values, "python", gaps_are_nan)
    except TypeError:
        # Before pandas 2.3, such text is held as objects.
        return values


def _masked(values: np.ndarray, mask: np.ndarray) -> Any:
    by_kind = {"f": pd.arrays.FloatingArray, "b": pd.arrays.BooleanArray}
    return by_kind.get(values.dtype.kind, pd.arrays.IntegerArray)(values, mask)


def _in_zone(utc: Any, zone: Any) -> Any:
    return utc if zone is None else utc.tz_localize("UTC").tz_convert(zone)


def _periods(ordinals: np.ndarray, dtype: str) -> Any:
    return pd.arrays.PeriodArray(ordinals, dtype=pd.api.types.pandas_dtype(dtype))


def _sparse(kind: str, shape: Any, data: Any, row: Any, column: Any) -> Any:
    return getattr(sparse, kind)(sparse.coo_array((data, (row, column)), shape=shape))


BUILDERS: dict[str, Callable[..., Any]] = {
    "pandas.frame": _frame,
    "pandas.series": _series,
    "pandas.index": _index,
    "pandas.range_index": pd.RangeIndex,
    "pandas.multi_index": lambda **fields: pd.MultiIndex(**fields, verify_integrity=False),
    "pandas.array": lambda values: pd.array(values, dtype=values.dtype),
    "pandas.arrow": _arrow,
    "pandas.categorical": pd.Categorical.from_codes,
    "pandas.intervals": pd.arrays.IntervalArray.from_arrays,
    "pandas.masked": _masked,
    "pandas.periods": _periods,
    "pandas.sparse": lambda values, fill: pd.arrays.SparseArray(values, fill_value=fill),
    "pandas.strings": _strings,
    "pandas.timestamps": lambda utc, zone: _in_zone(pd.array(utc), zone),
    "pandas.dtype": lambda empty: empty.dtype,
    "pandas.NA": lambda: pd.NA,
    "pandas.NaT": lambda: pd.NaT,
    "pandas.interval": pd.Interval,
    "pandas.period": pd.Period,
    "pandas.timedelta": pd.Timedelta,
    "pandas.timestamp": lambda utc, zone: _in_zone(pd.Timestamp(utc), zone),
    "scipy.sparse": _sparse,
}
