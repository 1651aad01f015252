"""Local association: which values of several variables go together."""

from .estimator import LocalAssociation
from .simulate import make_trial

__all__ = ["LocalAssociation", "make_trial"]
