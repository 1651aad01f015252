"""Objects of pandas and other libraries, taken apart for saving and built again.

`take_apart` gives a tag and fields, and ``BUILDERS[tag](**fields)`` gives an equal object. A field
may itself need taking apart. Tags and field names are part of the saved format.
"""

import io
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
    library = type(value).__module__.partition(".")[0]
    if library == "polars":
        return _polars_parts(value)
    if library == "pyarrow":
        return _pyarrow_parts(value)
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


# Arrow's stream format is stable and keeps the exact types. The same values are saved beside it as
# lists, from which pandas objects are made where pyarrow or polars is not installed.


def _arrow_fields(table: Any) -> dict[str, Any]:
    import pyarrow as pa

    if not isinstance(table, pa.Table):
        table = pa.table({"values": table})
    sink = io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return {"stream": sink.getvalue(), "columns": table.to_pydict()}


def _pyarrow_parts(value: Any) -> Parts | None:
    import pyarrow as pa

    if isinstance(value, pa.Table):
        return "pyarrow.table", _arrow_fields(value)
    if isinstance(value, pa.Array | pa.ChunkedArray):
        return "pyarrow.array", _arrow_fields(value) | {"chunked": not isinstance(value, pa.Array)}
    return None


def _polars_parts(value: Any) -> Parts | None:
    import polars as pl

    is_series = isinstance(value, pl.Series)
    frame = value.to_frame() if is_series else value
    if not isinstance(frame, pl.DataFrame) or pl.Object in frame.dtypes:
        return None
    sink = io.BytesIO()
    frame.write_ipc_stream(sink)
    fields = {"stream": sink.getvalue(), "columns": frame.to_dict(as_series=False)}
    return "polars", {**fields, "is_series": is_series}


def _polars(stream: bytes, columns: dict[str, list[Any]], is_series: bool) -> Any:
    try:
        import polars as pl
    except ImportError:
        frame = pd.DataFrame(columns)
    else:
        frame = pl.read_ipc_stream(io.BytesIO(stream))
    return frame[frame.columns[0]] if is_series else frame


def _arrow_table(stream: bytes, columns: dict[str, list[Any]]) -> Any:
    try:
        import pyarrow as pa
    except ImportError:
        return pd.DataFrame(columns)
    return pa.ipc.open_stream(stream).read_all()


def _arrow_array(stream: bytes, columns: dict[str, list[Any]], chunked: bool) -> Any:
    column = _arrow_table(stream, columns)["values"]
    return column if chunked or isinstance(column, pd.Series) else column.combine_chunks()


def _arrow_backed(stream: bytes, columns: dict[str, list[Any]]) -> Any:
    column = _arrow_table(stream, columns)["values"]
    if isinstance(column, pd.Series):
        return pd.array(columns["values"])
    return pd.arrays.ArrowExtensionArray(column)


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
    "pandas.arrow": _arrow_backed,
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
    "polars": _polars,
    "pyarrow.array": _arrow_array,
    "pyarrow.table": _arrow_table,
    "scipy.sparse": _sparse,
}
