"""A table of all pairs from a list of those that are not zero."""

from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import as_series, is_arrow_array, to_floats
from .._input.containers import is_arrow_table, is_frame, labels_of, series_at
from .._input.labels import KnownLabels, join_hosts, read_hosts
from .._input.misreads import separator_advice
from .._input.table import locate, read_fit
from .._input.vectors import read_labels
from .._runtime.limits import check_stored
from .._runtime.messages import listed, warn
from .._runtime.params import check_bool
from ..exceptions import MisreadInputWarning
from .matrices import places_in
from .roles import warn_if_misnamed


def complete_pairs(
    edges: Any,
    *,
    receiver: Any = 0,
    source: Any = 1,
    response: Any = None,
    hosts: Any = None,
    source_hosts: Any = None,
    directed: bool = True,
    self_pairs: bool | None = None,
) -> Any:
    """Add to an edge list the pairs that it leaves out, with a response of zero.

    Parameters
    ----------
    edges : frame of pandas or polars, or table of pyarrow
        One row for each pair that is listed.
    receiver, source : str or int, default=0 and 1
        The columns that hold the labels.
    response : str, int or list of them, default=None
        The columns to fill with zeros; any others are missing in the new rows. It may be left out
        if there is only one column beside the labels. If there is none, a column ``edge`` is
        added, with 1 for the pairs listed.
    hosts : sequence or pandas frame, default=None
        The labels of all hosts, or a table indexed by them. Without it, a host that has no edge
        is unknown. By default the hosts in `edges` form one set if any of them is on both sides,
        and two sets if none is.
    source_hosts : sequence or pandas frame, default=None
        The same for the sources, where they are another set than the receivers.
    directed : bool, default=True
        False lists each pair of hosts once, with the earlier host as its receiver.
    self_pairs : bool, default=None
        Whether to list the pairs whose two labels are equal. None leaves them out, with a warning
        if `source_hosts` and the receivers may be two sets that are numbered apart.

    Returns
    -------
    frame
        Of the kind and with the columns of `edges`, ordered by receiver and then by source.

    Examples
    --------
    >>> import pandas as pd
    >>> from skzi.preprocessing import complete_pairs
    >>> edges = pd.DataFrame({"to": ["a", "c"], "from": ["b", "b"], "animals": [4, 1]})
    >>> complete_pairs(edges, hosts=["a", "b", "c"], directed=False)
      to from  animals
    0  a    b        4
    1  a    c        0
    2  b    c        1
    """
    check_bool("directed", directed)
    if self_pairs is not None:
        check_bool("self_pairs", self_pairs)
    if not is_frame(edges):
        raise TypeError(
            "edges must be a frame of pandas, polars or pyarrow, with one row for each pair."
        )
    if not directed and source_hosts is not None:
        raise ValueError("directed=False is for one set of hosts. Leave source_hosts unset.")
    if edges.shape[0] == 0 or edges.shape[1] < 2:
        cause = separator_advice(labels_of(edges) or ()) if edges.shape[1] < 2 else ""
        raise ValueError(
            f"edges needs a row, and two label columns; got shape {edges.shape}.{cause}"
        )
    table = read_fit(None, edges, metadata={"receiver": receiver, "source": source}, use={})
    names, places = table.schema.names, tuple(table.schema.metadata.values())
    if names[0] == "sep=":
        raise ValueError("edges has Excel's line 'sep=,' for a header. Read it with skiprows=1.")
    if len(set(places)) < 2:
        raise ValueError("receiver and source must name two different columns of edges.")
    warn_if_misnamed(names, receiver, source, has_direction=source_hosts is not None)
    filled = _response_columns(edges, response, names, places)

    found = [read_labels(values, role, table) for role, values in table.metadata.items()]
    receivers, sources, one_set = _host_sets(found[0][1], found[1][1], hosts, source_hosts)
    source_argument = "hosts" if source_hosts is None else "source_hosts"
    rows = _positions(*found[0], receivers, "receiver", "hosts")
    columns = _positions(*found[1], sources, "source", source_argument)
    n_values = len(receivers) * len(sources) * edges.shape[1]
    check_stored(n_values, "The table of all pairs", "Complete the pairs region by region.")

    wanted = np.ones((len(receivers), len(sources)), dtype=bool)
    if not self_pairs:
        twin = KnownLabels(sources).find(receivers)
        wanted[twin >= 0, twin[twin >= 0]] = False
        _refuse_self_pairs(receivers, rows[~wanted[rows, columns]])
        if self_pairs is None and not one_set and (twin >= 0).any():
            _warn_if_numbered_apart(receivers, sources, twin)
    listing = _listing(rows, columns, receivers, sources)
    if not directed and one_set:
        listing = _either_way(listing, edges, filled, receivers)
        wanted = np.triu(wanted)
    rows, columns = np.nonzero(wanted)
    labels = {places[0]: receivers[rows], places[1]: sources[columns]}
    build = _build_pandas if isinstance(edges, pd.DataFrame) else _build_polars
    build = _build_arrow if is_arrow_table(edges) else build
    return build(edges, listing[rows, columns], labels, filled)


def _response_columns(
    edges: Any, response: Any, names: tuple[str, ...], places: tuple[int, ...]
) -> list[int]:
    """Positions of the columns that are 0 for a pair that is not listed."""
    others = [position for position in range(len(names)) if position not in places]
    if response is None and len(others) > 1:
        raise ValueError(
            f"edges has the columns {listed(names[j] for j in others)} beside its labels. Name in "
            "response those that are 0 for the pairs not listed."
        )
    if not others and "edge" in names:
        raise ValueError("A label column is named 'edge', as the new column would be. Rename it.")
    filled = others if response is None else locate(response, names, labels_of(edges), "response")
    for position in filled:
        if position in places:
            raise ValueError(f"response names the label column {names[position]!r}.")
        to_floats(series_at(edges, position), f"The response {names[position]!r}")
    if left := [names[position] for position in others if position not in filled]:
        warn(
            f"The column(s) {listed(left)} are missing in every added row, so a test of them "
            "would see the listed pairs alone. Drop them, and add factors after completing the "
            "pairs, with PairFeatures or a merge.",
            MisreadInputWarning,
        )
    return filled


def _host_sets(
    receivers: tuple[Any, ...], sources: tuple[Any, ...], hosts: Any, source_hosts: Any
) -> tuple[pd.Index, pd.Index, bool]:
    """All receivers, all sources, and whether they are one set, from those that edges has."""
    if source_hosts is not None:
        own = _index(receivers) if hosts is None else _read_hosts(hosts, "hosts")
        return own, _read_hosts(source_hosts, "source_hosts"), False
    if hosts is not None:
        everyone = _read_hosts(hosts, "hosts")
        return everyone, everyone, True
    shared = KnownLabels(receivers).find(sources) >= 0
    if not shared.any() and (twins := places_in(_index(receivers), _index(sources))).max() >= 0:
        raise ValueError(
            f"The receiver {receivers[twins.max()]!r} and the source {sources[twins.argmax()]!r} "
            "differ only in type. Give both columns one dtype, or pass source_hosts if they are "
            "two sets of hosts."
        )
    union = join_hosts(receivers, sources)[2]
    if shared.any():
        return _index(union), _index(union), True
    return _index(receivers), _index(sources), False


def _index(labels: Any) -> pd.Index:
    return pd.Index(list(labels), tupleize_cols=False)


def _read_hosts(hosts: Any, argument: str) -> pd.Index:
    if isinstance(hosts, pd.DataFrame):
        hosts = hosts.index
    elif is_frame(hosts) or isinstance(hosts, str) or not np.iterable(hosts):
        raise TypeError(f"{argument} must list the labels, or be a pandas frame indexed by them.")
    elif isinstance(hosts, set | frozenset):
        hosts = sorted(hosts, key=str)
    elif is_arrow_array(hosts):
        hosts = as_series(hosts)
    return read_hosts(hosts, argument)


def _positions(
    codes: np.ndarray, labels: tuple[Any, ...], hosts: pd.Index, role: str, argument: str
) -> np.ndarray:
    """The position among `hosts` of each edge's label."""
    known = KnownLabels(hosts)
    places = known.find(labels)
    if (places < 0).any():
        unknown = [label for label, place in zip(labels, places, strict=True) if place < 0]
        raise ValueError(
            f"edges has the {role}(s) {listed(unknown, 10)}, which {argument} lacks: it lists "
            f"{listed(hosts.tolist(), 3)}. Add them, or check receiver=, source= and source_hosts=."
            f"{known.explain(labels)}"
        )
    return places[codes]


def _refuse_self_pairs(receivers: pd.Index, rows: np.ndarray) -> None:
    if rows.size:
        raise ValueError(
            f"{rows.size} edge(s) pair a label with itself, such as "
            f"{receivers.tolist()[rows[0]]!r}. Drop them, or set self_pairs=True. If receivers and "
            "sources are two sets, give them distinct labels."
        )


def _warn_if_numbered_apart(receivers: pd.Index, sources: pd.Index, twin: np.ndarray) -> None:
    if receivers.dtype.kind in "iuf" and sources.dtype.kind in "iuf":
        warn(
            f"{(twin >= 0).sum()} number(s) label both a receiver and a source, such as "
            f"{receivers[twin >= 0].tolist()[0]!r}, and their pairs are left out. If they are "
            "different hosts, give them distinct labels; if not, set self_pairs=False.",
            MisreadInputWarning,
        )


def _listing(
    rows: np.ndarray, columns: np.ndarray, receivers: pd.Index, sources: pd.Index
) -> np.ndarray:
    """For each receiver and source, the row of edges that lists the pair, or -1."""
    listing = np.full((len(receivers), len(sources)), -1)
    listing[rows, columns] = np.arange(len(rows))
    overwritten = listing[rows, columns] != np.arange(len(rows))
    if overwritten.any():
        edge = overwritten.argmax()
        raise ValueError(
            f"The pair (receiver {receivers.tolist()[rows[edge]]!r}, source "
            f"{sources.tolist()[columns[edge]]!r}) is repeated in edges. Combine its rows first, "
            "for example with groupby and sum."
        )
    return listing


def _either_way(listing: np.ndarray, edges: Any, filled: list[int], hosts: pd.Index) -> np.ndarray:
    """The listing of undirected pairs. One that is listed both ways must have one response."""
    first, second = np.nonzero((listing >= 0) & (listing.T >= 0))
    for position in filled:
        values = to_floats(series_at(edges, position), "response")
        there, back = values[listing[first, second]], values[listing[second, first]]
        differs = ~np.isclose(there, back, rtol=1e-10, atol=0, equal_nan=True)
        if differs.any():
            one, other = hosts[[first[differs][0], second[differs][0]]].tolist()
            raise ValueError(
                f"directed=False, but the pair of {one!r} and {other!r} is listed both ways with "
                "different values. Combine them, or set directed=True."
            )
    return np.where(listing >= 0, listing, listing.T)


def _build_pandas(
    edges: pd.DataFrame, listing: np.ndarray, labels: dict[int, pd.Index], filled: list[int]
) -> pd.DataFrame:
    columns = {}
    for position, name in enumerate(edges.columns):
        values = edges.iloc[:, position].reset_index(drop=True)
        if position in labels:
            columns[name] = pd.Series(labels[position])
        elif position in filled:
            if isinstance(values.dtype, pd.CategoricalDtype):
                values = pd.Series(to_floats(values, "response"))
            zero = False if values.dtype.kind == "b" else 0
            columns[name] = values.iloc[listing].reset_index(drop=True).where(listing >= 0, zero)
        else:
            columns[name] = values.reindex(listing).reset_index(drop=True)
    if len(columns) == 2:
        columns["edge"] = pd.Series((listing >= 0).astype(np.int64))
    return pd.DataFrame(columns)


def _build_polars(
    edges: Any, listing: np.ndarray, labels: dict[int, pd.Index], filled: list[int]
) -> Any:
    import polars as pl

    added = pl.Series(listing < 0)
    rows = pl.Series(listing).set(added, None)
    columns = []
    for position, values in enumerate(edges.get_columns()):
        if position in labels:
            columns.append(pl.Series(values.name, labels[position].tolist()))
        elif position in filled:
            zeros = pl.Series(values.name, np.zeros(len(listing))).cast(values.dtype)
            columns.append(zeros.zip_with(added, values.gather(rows)))
        else:
            columns.append(values.gather(rows))
    if len(columns) == 2:
        columns.append(pl.Series("edge", (listing >= 0).astype(np.int64)))
    return pl.DataFrame(columns)


def _build_arrow(
    edges: Any, listing: np.ndarray, labels: dict[int, pd.Index], filled: list[int]
) -> Any:
    import pyarrow as pa

    frame = edges.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
    table = pa.Table.from_pandas(_build_pandas(frame, listing, labels, filled))
    return table.replace_schema_metadata()
