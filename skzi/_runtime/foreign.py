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

# The kinds whose fields are their own attributes.
_SIMPLE = {
    type(pd.NA): ("pandas.NA", []),
    type(pd.NaT): ("pandas.NaT", []),
    pd.Categorical: ("pandas.categorical", ["codes", "categories", "ordered"]),
    pd.Interval: ("pandas.interval", ["left", "right", "closed"]),
    pd.arrays.IntervalArray: ("pandas.intervals", ["left", "right", "closed"]),
    pd.RangeIndex: ("pandas.range_index", ["start", "stop", "step", "name"]),
}


def take_apart(value: Any) -> Parts | None:
    """The tag and fields of an object, or None if it is of no kind known here."""
    if type(value) in _SIMPLE:
        tag, names = _SIMPLE[type(value)]
        return tag, {name: getattr(value, name) for name in names}
    match value:
        case pd.DataFrame() if type(value) in (pd.DataFrame, PlainFrame):
            fields = {"index": value.index, "columns": value.columns, "attrs": value.attrs}
            arrays = [_values(column) for _, column in value.items()]
            return "pandas.frame", {"arrays": arrays, "plain": type(value) is PlainFrame, **fields}
        case pd.Series() if type(value) is pd.Series:
            fields = {"index": value.index, "name": value.name, "attrs": value.attrs}
            return "pandas.series", {"values": _values(value), **fields}
        case pd.MultiIndex():
            names = ["levels", "codes", "names"]
            return "pandas.multi_index", {name: list(getattr(value, name)) for name in names}
        case pd.Index():
            freq = (
                value.freqstr if isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex) else None
            )
            return "pandas.index", {"values": _values(value), "name": value.name, "freq": freq}
        case pd.Timestamp():
            return "pandas.timestamp", {"utc": value.to_datetime64(), "zone": value.tz}
        case pd.Timedelta():
            return "pandas.timedelta", {"value": value.to_timedelta64()}
        case pd.Period():
            return "pandas.period", {"ordinal": value.ordinal, "freq": value.freqstr}
        case ExtensionDtype():
            return "pandas.dtype", {"empty": pd.array([], dtype=value)}
        case ExtensionArray(dtype=pd.StringDtype(storage=storage, na_value=gap)):
            fields = {"storage": storage, "gaps_are_nan": gap is not pd.NA}
            return "pandas.strings", {"values": value.to_numpy(object, na_value=None), **fields}
        case pd.arrays.IntegerArray() | pd.arrays.FloatingArray() | pd.arrays.BooleanArray():
            values = value.to_numpy(value.dtype.numpy_dtype, na_value=value.dtype.type(0))
            return "pandas.masked", {"values": values, "mask": value.isna()}
        case pd.arrays.DatetimeArray(tz=zone) if zone is not None:
            return "pandas.timestamps", {"utc": value.tz_convert(None).to_numpy(), "zone": zone}
        case pd.arrays.PeriodArray():
            return "pandas.periods", {"ordinals": value.astype("int64"), "dtype": value.dtype.name}
        case pd.arrays.SparseArray():
            return "pandas.sparse", {"values": value.to_dense(), "fill": value.fill_value}
        case pd.arrays.ArrowExtensionArray():
            return "pandas.arrow", _arrow_fields(value.__arrow_array__())
        case sparse.sparray() | sparse.spmatrix():
            entries = value.tocoo()
            fields = {"data": entries.data, "row": entries.row, "column": entries.col}
            return "scipy.sparse", {"kind": type(value).__name__, "shape": value.shape, **fields}
    # By name, so that these libraries need not be imported.
    match type(value).__module__.partition(".")[0], type(value).__name__:
        case "pandas", "NumpyExtensionArray" | "DatetimeArray" | "TimedeltaArray":
            return "pandas.array", {"values": value.to_numpy()}
        case "pyarrow", "Table":
            return "pyarrow.table", _arrow_fields(value)
        case "pyarrow", name if name.endswith("Array"):
            return "pyarrow.array", {"chunked": name == "ChunkedArray", **_arrow_fields(value)}
        case "polars", "DataFrame" | "Series":
            return _polars_parts(value)
    return None


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


# Arrow's stream format is stable and keeps the exact types. The same values are saved beside it as
# lists, from which pandas objects are made where pyarrow or polars is not installed.


def _arrow_fields(values: Any) -> dict[str, Any]:
    import pyarrow as pa

    table = values if isinstance(values, pa.Table) else pa.table({"values": values})
    sink = io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return {"stream": sink.getvalue(), "columns": table.to_pydict()}


def _polars_parts(values: Any) -> Parts | None:
    import polars as pl

    frame = pl.DataFrame(values)
    if pl.Object in frame.dtypes:
        return None
    stream, columns = frame.write_ipc_stream(None).getvalue(), frame.to_dict(as_series=False)
    return "polars", {"stream": stream, "columns": columns, "is_series": type(values) is pl.Series}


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
