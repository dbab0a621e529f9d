"""The connected components of an undirected graph."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from mg_common.remembered import remembered_by_value


@remembered_by_value
def groups(count: int, pairs: Sequence[tuple[int, int]]) -> NDArray[np.int32]:
    """Returns the connected component of each of `count` vertices. `pairs` are the edges."""
    if not len(pairs):
        return np.arange(count, dtype=np.int32)
    rows, columns = np.array(pairs, int).reshape(-1, 2).T
    # The adjacency matrix, in compressed sparse row form.
    order = rows.argsort(kind="stable")
    row_starts = np.searchsorted(rows[order], np.arange(count + 1)).astype(np.int32)
    sorted_columns = columns[order].astype(np.int32)
    adjacency = csr_matrix((np.ones(len(rows)), sorted_columns, row_starts), (count, count))
    _, labels = connected_components(adjacency, directed=False)
    return np.asarray(labels)
