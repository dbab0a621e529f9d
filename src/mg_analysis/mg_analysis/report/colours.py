"""One colour-blind-safe colour for each microgrid, the same in every figure and in the panel."""

from collections.abc import Iterable

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from mg_common.topics import natural_order

# Okabe and Ito's palette, less its yellow, which is faint on white.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
ALERT = "#B2182B"


def palette(count: int) -> list[str]:
    """Beyond the palette no set of hues stays distinct, so colours then run along a scale."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.92, count))]


def microgrid_colours(names: Iterable[str]) -> dict[str, str]:
    ordered = sorted(names, key=natural_order)
    return dict(zip(ordered, palette(len(ordered)), strict=True))
