"""Factors of (receiver, source) pairs, built from the attributes of hosts."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._input.columns import Column
from .._input.containers import as_output, is_arrow_table, is_frame, open_needed, series_at
from .._input.labels import KnownLabels, distinct, read_hosts
from .._input.misreads import separator_advice
from .._input.table import Table, read_fit
from .._runtime.messages import warn
from .._runtime.params import check_option
from .._runtime.saved import SavedState, replaces_results
from ..exceptions import MisreadInputWarning
from .distances import METRICS, between, coordinates, read_distances
from .roles import warn_if_misnamed


class PairFeatures(SavedState, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Append factors that compare each row's receiver with its source.

    All columns of X are kept, so the next step can name the receiver column as its block.
    A pair factor is missing where either host's attribute is.

    Parameters
    ----------
    hosts : frame
        One row per host and one column per attribute, indexed by the host's label.
    source_hosts : frame, default=None
        The same for the sources, where they are another population than the receivers.
    host_id : str, default=None
        The column of the host tables that holds the labels, in place of the index.
        Polars frames and pyarrow tables need it.
    receiver, source : str or int, default=0 and 1
        The columns of X that hold the labels.
    difference : list of str, default=None
        Attributes that give ``<name>_diff``, the absolute difference.
    same : list of str, default=None
        Attributes that give ``<name>_same``, true or false.
    transition : list of str, default=None
        Attributes that give ``<name>_transition``, with levels ``"<source>-><receiver>"``.
        If none of the three lists is given, nor `distance`, numeric attributes give differences,
        and the others give same or not.
    distance : dict, default=None
        The name of each new column of distances, and the attributes that are its coordinates, as
        in ``{"km": ["lat", "lon"]}``.
    metric : {"euclidean", "haversine"}, default="euclidean"
        "euclidean" is the straight line, in the units of the coordinates. "haversine" takes the
        latitude and then the longitude, in degrees, and gives kilometres along the Earth.
    handle_unknown : {"error", "missing"}, default="error"
        What a label that is not in its host table leads to.

    Attributes
    ----------
    pair_names_ : ndarray of str
        Names of the appended columns.
    n_features_in_ : int
        Number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if X has text names.

    Examples
    --------
    >>> import pandas as pd
    >>> from skzi.preprocessing import PairFeatures
    >>> hosts = pd.DataFrame({"age": [2, 5], "sex": ["F", "M"]}, index=["a", "b"])
    >>> pairs = pd.DataFrame({"to": ["a", "b"], "from": ["b", "a"]})
    >>> PairFeatures(hosts, difference=["age"], transition=["sex"]).fit_transform(pairs)
      to from  age_diff sex_transition
    0  a    b       3.0           M->F
    1  b    a       3.0           F->M
    """

    def __init__(
        self,
        hosts: Any,
        source_hosts: Any = None,
        *,
        host_id: Any = None,
        receiver: Any = 0,
        source: Any = 1,
        difference: Any = None,
        same: Any = None,
        transition: Any = None,
        distance: Any = None,
        metric: str = "euclidean",
        handle_unknown: str = "error",
    ):
        self.hosts = hosts
        self.source_hosts = source_hosts
        self.host_id = host_id
        self.receiver = receiver
        self.source = source
        self.difference = difference
        self.same = same
        self.transition = transition
        self.distance = distance
        self.metric = metric
        self.handle_unknown = handle_unknown

    @replaces_results
    def fit(self, X: Any, y: Any = None) -> Self:
        """Read the host tables and check the labels in X.

        Parameters
        ----------
        X : array-like or frame of shape (n_pairs, n_columns)
            One row per pair.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        check_option("handle_unknown", self.handle_unknown, ("error", "missing"))
        check_option("metric", self.metric, METRICS)
        distances = read_distances(self.distance, self.metric)
        roles = {"receiver": self.receiver, "source": self.source}
        table = read_fit(self, X, metadata=roles, use={})
        if len(table.metadata) < 2:
            raise ValueError("receiver and source must each name a column of X.")
        receivers = self._read_hosts(self.hosts, "hosts", distances)
        sources = receivers
        if self.source_hosts is not None:
            sources = self._read_hosts(self.source_hosts, "source_hosts", distances)
        self._labels = {"receiver": receivers[0], "source": sources[0]}
        self._attributes = [
            (kind, _values(ours, kind), _values(theirs, kind), f"{ours.name}_{kind}")
            for kind, ours, theirs in self._plan(receivers[1], sources[1])
        ]
        for name, columns in distances.items():
            ours, theirs = (
                coordinates(hosts.select(columns, "distance"), self.metric)
                for _, hosts in (receivers, sources)
            )
            if name in [item[-1] for item in self._attributes]:
                raise ValueError(f"distance names {name!r}, as another pair factor is named.")
            self._attributes.append((self.metric, ours, theirs, name))
        pair_names = np.array([item[-1] for item in self._attributes], dtype=object)
        for name in set(pair_names) & set(table.schema.names):
            raise ValueError(f"X already has a column named {name!r}. Rename or drop it.")
        self._schema = table.schema
        # Differences, distances and sameness within one table have no direction.
        has_direction = self.source_hosts is not None or bool(_as_list(self.transition))
        warn_if_misnamed(table.schema.names, self.receiver, self.source, has_direction)
        for role, values in table.metadata.items():
            self._rows(values, role)
        self.pair_names_ = pair_names
        return self

    def transform(self, X: Any) -> Any:
        """Append the pair factors.

        Parameters
        ----------
        X : array-like or frame of shape (n_pairs, n_columns)
            One row per pair.

        Returns
        -------
        frame or ndarray
            A frame of X's kind for a frame, else an array.
        """
        check_is_fitted(self, "pair_names_")
        # Every column is passed on, so every column is needed.
        X, _ = open_needed(self, X, self._schema.labels, range(len(self._schema.names)))
        to, start = (self._rows(series_at(X, j), role) for role, j in self._schema.metadata.items())
        factors = {
            name: _compare(kind, ours[to], theirs[start])
            for kind, ours, theirs, name in self._attributes
        }
        if isinstance(X, pd.DataFrame):
            return X.assign(**factors)
        if is_arrow_table(X):
            for kind, _, _, name in self._attributes:
                X = X.append_column(name, _for_arrow(kind, factors[name]))
            return as_output(self, X)
        if is_frame(X):
            return X.with_columns(
                _for_polars(name, kind, factors[name]) for kind, _, _, name in self._attributes
            )
        array = X.astype(object) if X.dtype.kind in "US" else X
        added = [f if f.dtype == float else np.asarray(f, dtype=object) for f in factors.values()]
        return np.column_stack([array, *added])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of X's columns, then of the pair factors.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of X's columns, which must match those seen in `fit`.

        Returns
        -------
        ndarray of str
        """
        return np.concatenate([super().get_feature_names_out(input_features), self.pair_names_])

    def _read_hosts(
        self, hosts: Any, argument: str, distances: dict[str, list[Any]]
    ) -> tuple[pd.Index, Table]:
        if not is_frame(hosts):
            raise TypeError(f"{argument} must be a frame of pandas, polars or pyarrow.")
        if isinstance(hosts, pd.DataFrame) and hosts.shape[1] == 0:
            raise ValueError(f"{argument} has no columns.{separator_advice(hosts.index.names)}")
        lists = {"difference": self.difference, "same": self.same, "transition": self.transition}
        named = {kind: _as_list(names) for kind, names in lists.items()}
        compared = named["same"] + named["transition"]
        named["distance"] = [name for columns in distances.values() for name in columns]
        table = read_fit(
            None,
            hosts,
            metadata={"host_id": self.host_id},
            categorical_features=[name for name in compared if name not in named["difference"]],
            allow_missing=True,
            use=None if self._uses_every_attribute() else named,
        )
        labels = table.metadata.get("host_id", table.index)
        if labels is None:
            raise ValueError(f"{argument} has no index: name its label column in host_id.")
        return read_hosts(labels, argument, "host label"), table

    def _uses_every_attribute(self) -> bool:
        choices = self.difference, self.same, self.transition, self.distance
        return all(choice is None for choice in choices)

    def _plan(self, receivers: Table, sources: Table) -> list[tuple[str, Column, Column]]:
        specs = {"diff": self.difference, "same": self.same, "transition": self.transition}
        if self._uses_every_attribute():
            chosen = [("same" if c.is_categorical else "diff", c) for c in receivers.columns]
        else:
            chosen = [
                (kind, column)
                for kind, spec in specs.items()
                for column in receivers.select(_as_list(spec), kind)
            ]
        theirs = {column.name: column for column in sources.columns}
        for _, column in chosen:
            if column.name not in theirs:
                raise ValueError(f"source_hosts lacks the attribute {column.name!r}.")
            _warn_if_levels_are_respelled(column, theirs[column.name])
        return [(kind, column, theirs[column.name]) for kind, column in chosen]

    def _rows(self, values: pd.Series, role: str) -> np.ndarray:
        """Each pair's row in the host table of this role, or -1."""
        codes, labels = distinct(values)
        hosts = KnownLabels(self._labels[role])
        places = hosts.find(labels)
        rows = np.append(places, -1)[codes]
        if (rows >= 0).all():
            return rows
        column = self._schema.names[self._schema.metadata[role]]
        hint = hosts.explain(labels)
        if len(labels) and (places < 0).all():
            other = "source" if role == "receiver" else "receiver"
            if (KnownLabels(self._labels[other]).find(labels) >= 0).all():
                hint = f" {column!r} holds the labels of {other}s: swap receiver= and source=."
        if self.handle_unknown == "error":
            row, advice = (rows < 0).argmax(), hint or " Add it, or set handle_unknown='missing'."
            raise ValueError(
                f"The {role} {values.tolist()[row]!r} in row {row} is not in its "
                f"host table.{advice} Labels are the table's index unless host_id names a column."
            )
        if hint:
            warn(
                f"The {role} column {column!r} has labels that its host table lacks, whose pair "
                f"factors are missing.{hint}",
                MisreadInputWarning,
            )
        return rows

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags


def _as_list(names: Any) -> list[Any]:
    return [] if names is None else [names] if np.isscalar(names) else list(names)


def _warn_if_levels_are_respelled(ours: Column, theirs: Column) -> None:
    if ours is not theirs and ours.levels and theirs.levels:
        if hint := KnownLabels(ours.levels).explain(theirs.levels):
            warn(
                f"{ours.name!r} has other levels in source_hosts than in hosts.{hint}",
                MisreadInputWarning,
            )


def _values(column: Column, kind: str) -> np.ndarray:
    """An attribute by host, with one more entry, missing, that row -1 finds."""
    if column.levels is None:
        return np.append(column.values, np.nan)
    if kind == "diff" and not column.levels:
        return np.full(len(column.values) + 1, np.nan)
    if kind == "diff":
        raise ValueError(
            f"The attribute {column.name!r} is not numeric, so it has no difference. "
            "List it under same or transition."
        )
    return np.append(column.labels(), np.array(None))


def _for_polars(name: str, kind: str, values: Any) -> Any:
    """A pair factor as a polars series, of its own type even if every value is missing."""
    import polars as pl

    dtype = {"same": pl.Boolean, "transition": pl.String}.get(kind, pl.Float64)
    return pl.Series(name, [None if pd.isna(v) else v for v in values.tolist()], dtype=dtype)


def _for_arrow(kind: str, values: Any) -> Any:
    """The same as an Arrow array."""
    import pyarrow as pa

    dtype = {"same": pa.bool_(), "transition": pa.string()}.get(kind, pa.float64())
    return pa.array(values.tolist(), dtype, from_pandas=True)


def _compare(kind: str, receiver: np.ndarray, source: np.ndarray) -> Any:
    if kind in METRICS:
        return between(receiver, source, kind)
    if kind == "diff":
        return np.abs(receiver - source)
    known = ~(pd.isna(receiver) | pd.isna(source))
    if kind == "same":
        return pd.Categorical.from_codes(np.where(known, receiver == source, -1), [False, True])
    steps = zip(source, receiver, known, strict=True)
    return pd.Categorical([f"{start}->{to}" if ok else None for start, to, ok in steps])
