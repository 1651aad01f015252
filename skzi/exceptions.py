"""The kinds of warning. Each can be silenced alone, or all of them as `SkziWarning`.

>>> import warnings
>>> from skzi.exceptions import BoundaryWarning
>>> with warnings.catch_warnings():
...     warnings.simplefilter("ignore", BoundaryWarning)
"""

from sklearn.exceptions import ConvergenceWarning

__all__ = [
    "AbsentColumnWarning",
    "BinningWarning",
    "BoundaryWarning",
    "FewGroupsWarning",
    "InvalidTestWarning",
    "LowPowerWarning",
    "MisreadInputWarning",
    "MissingValueWarning",
    "NotConvergedWarning",
    "RedundantColumnWarning",
    "ResponseWarning",
    "SeparationWarning",
    "SkziWarning",
    "SmallBasisWarning",
    "UnseenLevelWarning",
    "WeightWarning",
]


class SkziWarning(UserWarning):
    """The data or the settings make a result doubtful; the message says why."""


class AbsentColumnWarning(SkziWarning):
    """A column or a per-row argument that the settings call for is not there."""


class BinningWarning(SkziWarning):
    """Binning merged values that were probably meant to stay apart."""


class BoundaryWarning(SkziWarning):
    """An estimate lies at the edge of its range, so the fit is that of a simpler model."""


class FewGroupsWarning(SkziWarning):
    """There are too few clusters or groups for the errors to be trusted."""


class InvalidTestWarning(SkziWarning):
    """The data or the study design break an assumption of the test."""


class LowPowerWarning(SkziWarning):
    """The layout or the settings leave a test almost no chance of finding an effect."""


class MisreadInputWarning(SkziWarning):
    """A table or a formula looks as if it was read in another way than was meant."""


class MissingValueWarning(SkziWarning):
    """Rows with missing values were left out."""


class NotConvergedWarning(SkziWarning, ConvergenceWarning):
    """A solver or a sampler stopped before it had converged."""


class RedundantColumnWarning(SkziWarning):
    """A column is constant, or other columns determine it."""


class ResponseWarning(SkziWarning):
    """The values of y do not suit the model."""


class SeparationWarning(SkziWarning):
    """The data do not bound some estimates, whose values are therefore arbitrary."""


class SmallBasisWarning(SkziWarning):
    """A smooth cannot bend as much as the data ask for, so its k should be larger."""


class UnseenLevelWarning(SkziWarning):
    """New data hold a category or a label that the training data did not."""


class WeightWarning(SkziWarning):
    """Weights are missing, or seem to be of another kind than the model takes them for."""
