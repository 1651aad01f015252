"""A response that came to a model as a column of X, through the steps of a Pipeline."""

import sys
import traceback

import numpy as np
import pandas as pd

from .containers import labels_of
from .vectors import column_in_place_of_y


def refuse_if_a_pipeline_changed(name: str, y: pd.Series) -> None:
    """A scaler or an imputer treats that column as any other, and the fit would be of its result.

    A step is not told of its Pipeline, so the Pipeline's own X is looked up among the callers.
    """
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if frame.f_globals.get("__name__") != "sklearn.pipeline":
            continue
        given = frame.f_locals.get("X")
        if str(name) not in map(str, labels_of(given) or ()):
            continue
        before = column_in_place_of_y(given, name, "formula")
        is_missing = before.isna().to_numpy()
        same = np.array_equal(is_missing, y.isna()) and list(before.dropna()) == list(y.dropna())
        if not same:
            raise ValueError(
                f"A step of the Pipeline changed the response {name!r}. Pass y apart, and keep its "
                f"column out of X, as in fit(data.drop(columns={name!r}), data[{name!r}])."
            )
