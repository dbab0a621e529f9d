"""Connected parts of a graph."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components


def groups(count: int, pairs: Sequence[tuple[int, int]]) -> NDArray[np.int32]:
    """For each of `count` things, the number of the group that the pairs join it to."""
    if not len(pairs):
        return np.arange(count, dtype=np.int32)
    rows, columns = np.array(pairs, int).reshape(-1, 2).T
    order = rows.argsort(kind="stable")
    starts = np.searchsorted(rows[order], np.arange(count + 1)).astype(np.int32)
    graph = csr_matrix(
        (np.ones(len(rows)), columns[order].astype(np.int32), starts), (count, count)
    )
    return np.asarray(connected_components(graph, directed=False)[1])
