"""Distances between the coordinates of receivers and sources."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._input.columns import Column
from .._runtime.messages import warn
from ..exceptions import MisreadInputWarning
from .roles import words_of

METRICS = ("euclidean", "haversine")
# The Earth's mean radius in kilometres.
EARTH_RADIUS = 6371.0088


def read_distances(distance: Any, metric: str) -> dict[str, list[Any]]:
    """The `distance` argument, checked: for each new column, the names of its coordinates."""
    if distance is None:
        distance = {}
    if not isinstance(distance, Mapping) or not all(isinstance(name, str) for name in distance):
        raise ValueError(
            "distance must map the name of each new column to its coordinates, as in "
            f"{{'km': ['lat', 'lon']}}; got {distance!r}."
        )
    if metric != "euclidean" and not distance:
        raise ValueError(f"metric={metric!r} has no effect unless distance names coordinates.")
    found = {name: [v] if np.isscalar(v) else list(v or ()) for name, v in distance.items()}
    for name, columns in found.items():
        if not columns or len(set(columns)) < len(columns):
            raise ValueError(f"distance[{name!r}] must list its coordinates, each once.")
        if metric == "haversine" and len(columns) != 2:
            raise ValueError(
                f"metric='haversine' takes a latitude and a longitude, but distance[{name!r}] "
                f"lists {len(columns)} column(s)."
            )
    return found


def coordinates(columns: Sequence[Column], metric: str) -> np.ndarray:
    """A row for each host, and one more, missing, that row -1 finds."""
    for column in columns:
        if column.is_categorical:
            raise ValueError(
                f"The coordinate {column.name!r} is not numeric. Convert it with "
                "pandas.to_numeric, and do not list it under same or transition."
            )
    if metric == "haversine":
        _check_degrees(*columns)
    return np.column_stack([np.append(column.values, np.nan) for column in columns])


def between(first: np.ndarray, second: np.ndarray, metric: str) -> np.ndarray:
    """The distance of each pair of rows. It is exactly symmetric, so both directions tie."""
    gaps = np.abs(first - second)
    if metric == "euclidean":
        return np.sqrt((gaps**2).sum(axis=1))
    north, east = np.sin(np.radians(gaps) / 2).T ** 2
    shrinkage = np.cos(np.radians(first[:, 0])) * np.cos(np.radians(second[:, 0]))
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(north + shrinkage * east, 1)))


def _check_degrees(latitude: Column, longitude: Column) -> None:
    for column, what, limit in (latitude, "latitude", 90), (longitude, "longitude", 360):
        outside = np.abs(column.values) > limit
        if outside.any():
            raise ValueError(
                f"metric='haversine' reads {column.name!r} as a {what} in degrees, but it holds "
                f"{column.values[outside][0]:g}. List the latitude first; for projected "
                "coordinates use metric='euclidean'."
            )
    if words_of(latitude.name) & {"lon", "long", "lng", "longitude", "x"} or (
        words_of(longitude.name) & {"lat", "latitude", "y"}
    ):
        warn(
            f"metric='haversine' reads {latitude.name!r} as the latitude and {longitude.name!r} as "
            "the longitude, against their names. List the latitude first in distance.",
            MisreadInputWarning,
        )
