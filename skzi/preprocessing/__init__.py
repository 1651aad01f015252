"""Tables of pairs, and factors built from the attributes of their hosts."""

from .pair_features import PairFeatures

__all__ = ["PairFeatures"]
