"""A table of pairs from matrices."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import to_floats
from .._input.labels import KnownLabels, read_hosts, text_of
from .._runtime.messages import listed, warn
from .._runtime.params import check_bool, check_option
from ..exceptions import MisreadInputWarning
from .matrices import Matrix, differs_from_mirror, places_in, read_matrix, warn_of_totals


def pair_table(
    response: Any,
    factors: Mapping[str, Any] | None = None,
    *,
    labels: Any = None,
    directed: bool | str = "auto",
    shared: bool | str = "auto",
) -> tuple[pd.DataFrame, pd.Series]:
    """Turn matrices into a table with one row for each (receiver, source) pair.

    Matrices are aligned by their labels. One without labels is taken to be in the response's
    order. A host is not paired with itself, and a pair whose response is missing is left out.

    Parameters
    ----------
    response : frame, array or condensed distances
        Receivers in rows and sources in columns; transpose a matrix that has them the other way.
        A pandas frame is labelled by its index and header, and a polars frame or a pyarrow table
        by its first column and header. A vector is read as the output of
        `scipy.spatial.distance.pdist`. Sparse matrices and the matrices of scikit-bio and xarray
        are taken too.
    factors : dict, default=None
        A matrix of the same kinds for each name. It may hold numbers, text or booleans, and hosts
        that the response lacks. A triangle whose other half is missing is mirrored, unless
        `directed` is True.
    labels : sequence, default=None
        The hosts of the square matrices that have no labels, in their order.
    directed : bool or "auto", default="auto"
        False lists each pair of hosts once, and needs symmetric matrices. True lists both
        directions. "auto" lists pairs once if all the matrices are symmetric.
    shared : bool or "auto", default="auto"
        Whether a row and a column with the same label are one host. "auto" takes them to be, and
        so also the rows and columns of a square matrix without labels. With False every cell is
        kept, and labels that clash become "receiver 1", "source 1" and so on.

    Returns
    -------
    X : DataFrame
        The columns ``receiver`` and ``source``, then the factors.
    y : Series
        The response.

    Examples
    --------
    >>> import pandas as pd
    >>> from skzi.preprocessing import pair_table
    >>> contacts = pd.DataFrame([[0, 4, 0], [4, 0, 1], [0, 1, 0]], list("abc"), list("abc"))
    >>> km = pd.DataFrame([[0, 3, 9], [3, 0, 2], [9, 2, 0]], list("cba"), list("cba"))
    >>> X, y = pair_table(contacts, {"km": km})
    >>> X.assign(y=y)
      receiver source  km    y
    0        a      b   2  4.0
    1        a      c   9  0.0
    2        b      c   3  1.0
    """
    for name, value in ("directed", directed), ("shared", shared):
        if isinstance(value, str):
            check_option(name, value, ("auto", True, False))
        else:
            check_bool(name, value)
    factors = _check_factors(factors)
    matrices = [read_matrix(response, "response")]
    matrices += [read_matrix(data, f"factors[{name!r}]") for name, data in factors.items()]
    if labels is not None:
        matrices = _with_labels(matrices, labels)
    warn_of_totals(matrices[0])
    receivers, sources = _hosts(matrices, shared)
    # For each receiver, the column of the same host, or -1.
    twin = places_in(sources, receivers)
    if shared != "auto" and not shared:
        twin[:] = -1
    elif shared != "auto" and (twin < 0).all():
        hint = KnownLabels(receivers).hint(sources)
        raise ValueError(
            f"shared=True, but no row of the response has the label of a column.{hint}"
        )
    respelled = bool(shared) and _warn_if_respelled(receivers, sources, twin, shared == "auto")
    if (twin >= 0).any() and not (directed != "auto" and directed):
        for matrix in matrices:
            _warn_if_half_is_zero(matrix)
        matrices[1:] = [_mirrored(matrix) for matrix in matrices[1:]]
    matrices = [_aligned(matrix, receivers, sources) for matrix in matrices]
    matrices[0] = replace(matrices[0], values=_numbers(matrices[0].values))
    if shared == "auto" and not respelled:
        _warn_if_sharing_is_doubtful(matrices, receivers, sources, twin)

    wanted = ~np.isnan(matrices[0].values)
    wanted[twin >= 0, twin[twin >= 0]] = False
    if directed == "auto" or not directed:
        wanted &= ~_second_listings(matrices, receivers, twin, wanted, insist=directed != "auto")
    rows, columns = np.nonzero(wanted)
    if not rows.size:
        raise ValueError("The response has no value for any pair of two hosts.")

    receivers, sources = _labels_for_table(receivers, sources, twin)
    table = {"receiver": receivers[rows], "source": sources[columns]}
    for name, matrix in zip(factors, matrices[1:], strict=True):
        values = pd.Series(matrix.values[rows, columns]).infer_objects()
        table[name] = values if matrix.categories is None else values.astype(matrix.categories)
    return pd.DataFrame(table), pd.Series(matrices[0].values[rows, columns], name="y")


def _check_factors(factors: Any) -> Mapping[str, Any]:
    if factors is None:
        return {}
    if not isinstance(factors, Mapping):
        raise TypeError(
            "factors must map names to matrices, as in {'distance': matrix}; got a "
            f"{type(factors).__name__}."
        )
    for name in {"receiver", "source"} & set(factors):
        raise ValueError(f"The name {name!r} is that of a label column. Rename the factor.")
    return factors


def _with_labels(matrices: list[Matrix], labels: Any) -> list[Matrix]:
    """Give the `labels` argument to the matrices that have none."""
    hosts = read_hosts(labels, "labels")
    bare = [matrix for matrix in matrices if matrix.rows is None]
    if not bare:
        raise ValueError("labels has no effect, since every matrix has labels of its own.")
    for matrix in bare:
        if matrix.values.shape != (len(hosts), len(hosts)):
            raise ValueError(
                f"labels names {len(hosts)} hosts, but {matrix.name} has shape "
                f"{matrix.values.shape}. To label a rectangular matrix, make it a DataFrame."
            )
    return [replace(m, rows=hosts, columns=hosts) if m.rows is None else m for m in matrices]


def _hosts(matrices: list[Matrix], shared: bool | str) -> tuple[pd.Index, pd.Index]:
    """The receivers and the sources, in the order that matrices without labels must have."""
    labelled = [
        (m.rows, m.columns) for m in matrices if m.rows is not None and m.columns is not None
    ]
    if not labelled:
        n_rows, n_columns = matrices[0].values.shape
        if n_rows == n_columns and shared:
            return pd.RangeIndex(n_rows), pd.RangeIndex(n_rows)
        return _prefixed("receiver", range(n_rows)), _prefixed("source", range(n_columns))
    receivers, sources = labelled[0]
    bare = [matrix.name for matrix in matrices if matrix.rows is None]
    orders = [axis for axes in labelled for axis in axes]
    if bare and any(_reordered(order, hosts) for order in orders for hosts in labelled[0]):
        problem = (
            f"{bare[0]} has no labels, and the other matrices list the hosts in different orders"
        )
        advice = "Make it a DataFrame, or give its order in labels."
        if matrices[0].rows is None or _reordered(receivers, sources):
            raise ValueError(f"{problem}. {advice}")
        warn(f"{problem}. The response's order is used. {advice}", MisreadInputWarning)
    return receivers, sources


def _reordered(labels: pd.Index, hosts: pd.Index) -> bool:
    """Whether the labels hold all the hosts, in another order."""
    places = places_in(labels, hosts)
    return bool((places >= 0).all() and (np.diff(places) < 0).any())


def _prefixed(role: str, labels: Any) -> pd.Index:
    return pd.Index([f"{role} {label}" for label in labels])


def _aligned(matrix: Matrix, receivers: pd.Index, sources: pd.Index) -> Matrix:
    """The matrix with a row for each receiver and a column for each source."""
    if matrix.rows is None or matrix.columns is None:
        if matrix.values.shape != (len(receivers), len(sources)):
            raise ValueError(
                f"{matrix.name} has no labels and shape {matrix.values.shape}, but there are "
                f"{len(receivers)} receivers and {len(sources)} sources."
            )
        return matrix
    values, own_rows, own_columns = matrix.values, matrix.rows, matrix.columns
    if places_in(own_rows, receivers).max() < 0 <= places_in(own_columns, receivers).max():
        # Two sets of hosts, with the sources in rows, if the labels leave no doubt.
        if places_in(own_rows, sources).max() >= 0:
            values, own_rows, own_columns = values.T, own_columns, own_rows
    rows, columns = places_in(own_rows, receivers), places_in(own_columns, sources)
    lacking = [
        f"the {role}(s) {listed(hosts[places < 0].tolist(), 10)}"
        for role, hosts, places in (("receiver", receivers, rows), ("source", sources, columns))
        if (places < 0).any()
    ]
    if lacking:
        hint = KnownLabels(own_rows).hint(receivers[rows < 0])
        hint = hint or KnownLabels(own_columns).hint(sources[columns < 0])
        raise ValueError(
            f"{matrix.name} lacks {' and '.join(lacking)}. Its rows are labelled "
            f"{listed(matrix.rows.tolist(), 3)}, and its columns "
            f"{listed(matrix.columns.tolist(), 3)}. Correct the labels, or drop those hosts from "
            f"the response.{hint}"
        )
    return replace(matrix, values=values[np.ix_(rows, columns)])


def _halves(matrix: Matrix) -> list[np.ndarray]:
    """Masks of the two triangles, if the rows and the columns list the same hosts."""
    if not matrix.is_square or len(matrix.values) < 2:
        return []
    if matrix.rows is not None and matrix.columns is not None:
        if (places_in(matrix.columns, matrix.rows) != np.arange(len(matrix.rows))).any():
            return []
    lower = np.tri(len(matrix.values), k=-1, dtype=bool)
    return [lower, lower.T]


def _mirrored(matrix: Matrix) -> Matrix:
    """A triangle, whose other half is missing, as a symmetric matrix. Others stay as they are."""
    for half in _halves(matrix):
        if pd.isna(matrix.values[half]).all():
            return replace(matrix, values=np.where(half, matrix.values.T, matrix.values))
    return matrix


def _warn_if_half_is_zero(matrix: Matrix) -> None:
    for half in _halves(matrix) if matrix.values.dtype.kind in "iuf" else ():
        other = matrix.values[half.T]
        if not matrix.values[half].any() and other.all() and len(np.unique(other)) > 3:
            warn(
                f"{matrix.name} has only zeros on one side of its diagonal, and they are read as "
                "values. If it is half of a symmetric matrix, add its transpose to it; if not, "
                "set directed=True.",
                MisreadInputWarning,
            )


def _numbers(response: np.ndarray) -> np.ndarray:
    """The response as floats. Single precision stays, for its wider idea of rounding."""
    if response.dtype.kind == "f":
        return response
    try:
        return to_floats(pd.Series(response.ravel()), "response").reshape(response.shape)
    except ValueError as error:
        raise ValueError(f"{error} Row labels belong in the index: use index_col=0.") from None


def _warn_if_respelled(
    receivers: pd.Index, sources: pd.Index, twin: np.ndarray, by_position: bool
) -> bool:
    """Warn if a row and a column are probably one host, though their labels do not match."""
    rows, columns = receivers[twin < 0], sources.delete(twin[twin >= 0])
    hint = KnownLabels(rows).hint(columns)
    # R's read.csv turns the header "1 a" into "X1.a", and leaves the first column as it is.
    in_r = [re.sub(r"^(?=\d)", "X", re.sub(r"\W", ".", text_of(row))) for row in rows.tolist()]
    # Where most rows have their own column at their own position, the others are meant to.
    in_step = by_position and len(rows) == len(columns) < len(twin) / 2
    in_step &= bool((twin == np.arange(len(twin)))[twin >= 0].all())
    if not hint and len(rows) and (in_step or in_r == columns.tolist()):
        hint = (
            f" The row {rows.tolist()[0]!r} has the header {columns.tolist()[0]!r}. If they are "
            "one, give the columns the labels of the rows."
        )
    if hint:
        warn(
            f"A row and a column of the response are read as two hosts.{hint} Otherwise say with "
            "shared= whether there is one set or two sets of hosts.",
            MisreadInputWarning,
        )
    return bool(hint)


def _warn_if_sharing_is_doubtful(
    matrices: list[Matrix], receivers: pd.Index, sources: pd.Index, twin: np.ndarray
) -> None:
    matched = np.flatnonzero(twin >= 0)
    response = matrices[0]
    if not matched.size:
        values = response.values
        if response.is_square and len(values) > 2 and not differs_from_mirror(values).any():
            if len(np.unique(values)) > 2:
                warn(
                    "The response is symmetric, but its rows and columns have different labels, "
                    f"such as {receivers.tolist()[0]!r} and {sources.tolist()[0]!r}, so they are "
                    "read as two sets of hosts. Give both the same labels, or set shared=False.",
                    MisreadInputWarning,
                )
    elif len(matched) < max(response.values.shape) and all(text_of(v).isdigit() for v in receivers):
        # Of a host with itself, each matrix would say the same for all hosts.
        if any(pd.Series(m.values[matched, twin[matched]]).nunique() > 1 for m in matrices):
            warn(
                f"{len(matched)} number(s) label both a row and a column, such as "
                f"{receivers.tolist()[matched[0]]!r}. Each is read as one host, whose pair with "
                "itself is dropped. Set shared=False if the two sets are numbered apart, or else "
                "shared=True.",
                MisreadInputWarning,
            )


def _second_listings(
    matrices: list[Matrix], receivers: pd.Index, twin: np.ndarray, wanted: np.ndarray, insist: bool
) -> np.ndarray:
    """The cells that repeat the pair of another cell; none unless every matrix is symmetric."""
    repeats = np.zeros_like(wanted)
    matched = np.flatnonzero(twin >= 0)
    both_sides = np.ix_(matched, twin[matched])
    twice = wanted[both_sides] & wanted[both_sides].T
    for matrix in matrices:
        differs = differs_from_mirror(matrix.values[both_sides]) & twice
        if differs.any():
            if not insist:
                return repeats
            first, second = receivers[matched[np.argwhere(differs)[0]]].tolist()
            raise ValueError(
                f"directed=False needs symmetric matrices, but {matrix.name} has two values for "
                f"{first!r} and {second!r}. Average it with its transpose, or set directed=True."
            )
    # Where few hosts are on both sides, their few pairs may agree by chance.
    if insist or len(matched) == min(wanted.shape):
        repeats[both_sides] = np.tril(twice)
    return repeats


def _labels_for_table(
    receivers: pd.Index, sources: pd.Index, twin: np.ndarray
) -> tuple[pd.Index, pd.Index]:
    """Labels that are equal exactly where a row and a column are one host."""
    if (twin < 0).all():
        if (places_in(sources, receivers) >= 0).any():
            return _prefixed("receiver", receivers), _prefixed("source", sources)
        return receivers, sources
    unified = sources.tolist()
    if receivers.dtype.kind in "iu":
        # A source that is no receiver is a number too, unless another has its value.
        numbers = [int(v) if isinstance(v, str) and v.strip().isdecimal() else v for v in unified]
        unified = numbers if len(set(numbers)) == len(numbers) else unified
    for receiver, column in zip(receivers.tolist(), twin, strict=True):
        if column >= 0:
            unified[column] = receiver
    return receivers, pd.Index(unified, tupleize_cols=False)
