"""The figures of a run that are not charts, as data. Making them needs no Matplotlib."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg_common.arrays import Floats, Integers
from mg_common.events import Event

LATE = "late"
NEVER_DELIVERED = "never delivered"


class NetworkMap(NamedTuple):
    points: Floats  # of the units, and then of the buses
    edges: Integers  # pairs of places in `points`
    buses: dict[str, int]  # the place of each
    peak_loadings: dict[frozenset[str], float]  # by a branch's two buses, the most loaded first


class GridMap(NamedTuple):
    names: list[str]
    is_dc: NDArray[np.bool_]
    network: NetworkMap | None  # None if the scenario is unknown
    # By the places of a link's ends: the worse of its two directions, or '' if both did well.
    link_fates: dict[tuple[int, int], str]
    uses_links: bool


class LinkAges(NamedTuple):
    """The data for the figure of the age of each link's messages.

    If there are many links, each row shows the worst of several.
    """

    links: list[tuple[str, str]]  # the first of each row
    links_per_row: int
    colours: list[str]
    span_s: tuple[float, float]
    events: Sequence[Event]
    oldest_percent: Floats  # of the deadline, by row and slice of time. Over 100 is overdue
    lowest_ms: Floats
    highest_ms: Floats
    deadline_ms: Floats
