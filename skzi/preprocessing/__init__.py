"""Tables of pairs, and factors built from the attributes of their hosts."""

from .from_edges import complete_pairs
from .from_matrices import pair_table
from .pair_features import PairFeatures

__all__ = ["PairFeatures", "complete_pairs", "pair_table"]
