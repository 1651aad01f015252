"""The columns of an interaction: in each row, all products of its variables' columns.

The columns of the first variable run fastest, as in R.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse


def write_dense_product(out: np.ndarray, blocks: Sequence[np.ndarray]) -> None:
    """Fill `out`, which may have no room for the last columns. All are held columns by rows."""
    product = blocks[0]
    for block in blocks[1:]:
        product = (block[:, None] * product).reshape(-1, out.shape[1])
    out[:] = product[: len(out)]


def as_sparse(block: np.ndarray | sparse.csr_array) -> sparse.csr_array:
    """Several times faster than SciPy's conversion, which searches for the non-zeros."""
    if not isinstance(block, np.ndarray):
        return block
    n_rows, width = block.shape
    places = np.tile(np.arange(width), n_rows), width * np.arange(n_rows + 1)
    result = sparse.csr_array((block.flatten(), *places), shape=block.shape)
    result.eliminate_zeros()
    return result


def sparse_product(blocks: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """The same for blocks that are held rows by columns, at a cost that follows their entries."""
    product = blocks[0]
    for block in blocks[1:]:
        n_fast, n_slow = np.diff(product.indptr), np.diff(block.indptr)
        counts = n_fast.astype(np.int64) * n_slow
        starts = np.concatenate([[0], np.cumsum(counts)])
        rows = np.repeat(np.arange(len(counts)), counts)
        slow, fast = np.divmod(np.arange(starts[-1]) - starts[rows], n_fast[rows])
        fast, slow = fast + product.indptr[rows], slow + block.indptr[rows]
        values = product.data[fast] * block.data[slow]
        columns = product.indices[fast] + product.shape[1] * block.indices[slow]
        shape = len(counts), product.shape[1] * block.shape[1]
        product = sparse.csr_array((values, columns, starts), shape=shape)
    return product
