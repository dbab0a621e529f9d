"""One colour-blind-safe colour for each unit, the same in every figure and in the panel."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from mg_common.topics import natural_order

# Okabe and Ito's palette, less its yellow, which is faint on white.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
ATTACK_OPACITY = 0.1  # of the ALERT tint over the time of an attack or a sensor fault
ALERT = "#B2182B"
GREY = "#666666"


def palette(count: int) -> list[str]:
    """Returns `count` colours: distinct hues for up to seven, or else steps along viridis."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    from matplotlib import colormaps  # which is slow to import

    scale = colormaps["viridis"](np.linspace(0, 0.92, count), bytes=True)
    return [f"#{colour[:3].tobytes().hex()}" for colour in scale]


@lru_cache(maxsize=1)
def _colours(names: tuple[str, ...]) -> dict[str, str]:
    ordered = sorted(names, key=natural_order)
    return dict(zip(ordered, palette(len(ordered)), strict=True))


def unit_colours(names: Iterable[str]) -> dict[str, str]:
    return _colours(tuple(names))
